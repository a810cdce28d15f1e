/* The sampler is seeded by an address, so these tests differ from run to run. Each bound is more
 * than eight standard deviations wide. */
#include "profile/profile.h"

#include <setjmp.h>
#include <stdarg.h>
#include <string.h>

#include <cmocka.h>

enum { EXPECTED_SAMPLES = 1000 };

static void estimates_are_unbiased_at_every_size(void **state)
{
    (void)state;
    const size_t sizes[] = {24, 1000, 4096, 65536, ALWAYS_SAMPLED - 1};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        size_t samples = 0, calls = (size_t)EXPECTED_SAMPLES * SAMPLE_INTERVAL / sizes[i];
        while (calls--) samples += wr_profile_should_sample(sizes[i]);
        assert_in_range(samples, EXPECTED_SAMPLES * 92 / 100, EXPECTED_SAMPLES * 108 / 100);
    }
}

static void large_blocks_are_always_sampled_and_empty_ones_never(void **state)
{
    (void)state;
    for (int i = 0; i < 1000; i++) {
        assert_true(wr_profile_should_sample(ALWAYS_SAMPLED));
        assert_true(wr_profile_should_sample(SIZE_MAX));
        assert_false(wr_profile_should_sample(0));
    }
}

static void a_loop_cannot_fall_in_step_with_the_sampler(void **state)
{
    (void)state;
    enum { SITES = 4, SIZE = SAMPLE_INTERVAL / SITES };
    size_t samples[SITES] = {0};
    for (size_t call = 0; call < (size_t)10000 * SITES; call++)
        samples[call % SITES] += wr_profile_should_sample(SIZE);
    for (int site = 0; site < SITES; site++) assert_in_range(samples[site], 2100, 2900);
}

static void threads_that_allocate_little_are_counted_fairly(void **state)
{
    (void)state;
    for (size_t eighths = 1; eighths <= 10; eighths += 3) {
        size_t samples = 0;
        for (int thread = 0; thread < 80000; thread++) {
            memset(wr_profile_countdown, 0, sizeof wr_profile_countdown);
            for (size_t i = 0; i < eighths; i++)
                samples += wr_profile_should_sample(SAMPLE_INTERVAL / 8);
        }
        assert_in_range(samples, eighths * 10000 - 1300, eighths * 10000 + 1300);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(estimates_are_unbiased_at_every_size),
        cmocka_unit_test(large_blocks_are_always_sampled_and_empty_ones_never),
        cmocka_unit_test(a_loop_cannot_fall_in_step_with_the_sampler),
        cmocka_unit_test(threads_that_allocate_little_are_counted_fairly),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
