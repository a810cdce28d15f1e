#include "harness/histogram.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

static uint64_t read_back(uint64_t value)
{
    struct histogram histogram = {0};
    histogram_add(&histogram, value);
    return histogram_quantile(&histogram, 0.5);
}

static void small_values_are_exact(void **state)
{
    (void)state;
    for (uint64_t value = 0; value < 64; value++) assert_int_equal(read_back(value), value);
}

static void large_values_round_up_by_a_thirty_second_at_most(void **state)
{
    (void)state;
    for (uint64_t value = 64; value < UINT64_MAX / 2; value += value / 7)
        assert_in_range(read_back(value), value, value + value / 32);
    assert_int_equal(read_back(UINT64_MAX), UINT64_MAX);
}

static void quantiles_find_the_tail_of_merged_histograms(void **state)
{
    (void)state;
    static struct histogram fast, slow;
    for (int i = 0; i < 9800; i++) histogram_add(&fast, 10);
    for (int i = 0; i < 198; i++) histogram_add(&slow, 20);
    for (int i = 0; i < 2; i++) histogram_add(&slow, 60);
    histogram_merge(&fast, &slow);
    assert_int_equal(histogram_quantile(&fast, 0.5), 10);
    assert_int_equal(histogram_quantile(&fast, 0.99), 20);
    assert_int_equal(histogram_quantile(&fast, 0.9999), 60);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(small_values_are_exact),
        cmocka_unit_test(large_values_round_up_by_a_thirty_second_at_most),
        cmocka_unit_test(quantiles_find_the_tail_of_merged_histograms),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
