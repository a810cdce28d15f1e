/* The profiler's tables, given made-up addresses: it never touches a block. */
#include "profile/locations.h"
#include "profile/profile.h"

#include <errno.h>
#include <pthread.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

static void *address(size_t number)
{
    return (void *)((number + 1) * 4096);
}

static uint64_t sum(enum tally tally)
{
    uint64_t total = 0;
    for (struct call_stack *stack = wr_call_stack_newest(); stack; stack = stack->older)
        total += shared_load(&stack->tallies[tally], relaxed);
    return total;
}

static int remove_hooks(void **state)
{
    (void)state;
    wr_seam = (struct seam){0};
    return 0;
}

static void a_sample_is_live_until_it_is_forgotten(void **state)
{
    (void)state;
    uint64_t before = sum(TOTAL_BYTES);
    wr_profile_record(address(0), 64);
    wr_profile_record(address(1), 3 * MIB);
    assert_int_equal(sum(LIVE_BYTES), SAMPLE_INTERVAL + 3 * MIB);
    assert_int_equal(sum(LIVE_PARTS), (SAMPLE_INTERVAL / 64 + 1) * PARTS_PER_BLOCK);
    wr_profile_forget(address(0));
    wr_profile_forget(address(2));
    assert_int_equal(sum(LIVE_BYTES), 3 * MIB);
    wr_profile_forget(address(1));
    assert_int_equal(sum(LIVE_BYTES), 0);
    assert_int_equal(sum(LIVE_PARTS), 0);
    assert_int_equal(sum(TOTAL_BYTES) - before, SAMPLE_INTERVAL + 3 * MIB);
}

static void a_detached_sample_leaves_its_address_to_others(void **state)
{
    (void)state;
    wr_profile_record(address(0), MIB);
    struct sample *sample = wr_profile_detach(address(0));
    assert_null(wr_profile_detach(address(0)));
    wr_profile_reattach(sample, address(0));
    assert_ptr_equal(wr_profile_detach(address(0)), sample);
    wr_profile_record(address(0), 2 * MIB);
    wr_profile_discard(sample);
    assert_int_equal(sum(LIVE_BYTES), 2 * MIB);
    wr_profile_forget(address(0));
    assert_int_equal(sum(LIVE_BYTES), 0);
}

static int fail_mmap(const struct site *site)
{
    return strcmp(site->operation, "mmap") == 0 ? ENOMEM : 0;
}

static void samples_without_memory_are_counted_as_lost(void **state)
{
    (void)state;
    enum { SAMPLES = 5000 };
    wr_seam.before_syscall = fail_mmap;
    errno = EDOM;
    for (size_t i = 0; i < SAMPLES; i++) wr_profile_record(address(i), MIB);
    assert_int_equal(errno, EDOM);
    assert_in_range(wr_profile_lost_samples(), 1, SAMPLES);
    assert_int_equal(sum(LIVE_BYTES), (SAMPLES - wr_profile_lost_samples()) * MIB);
    for (size_t i = 0; i < SAMPLES; i++) wr_profile_forget(address(i));
    assert_int_equal(sum(LIVE_BYTES), 0);
}

enum { THREADS = 4, ROUNDS = 5, BLOCKS_EACH = 300, SHARED_STACKS = 2000 };

static pthread_barrier_t barrier;
static struct call_stack *interned[THREADS][SHARED_STACKS];

/* Each round, forgets what another thread recorded in the last while recording more. */
static void *record_and_forget(void *argument)
{
    size_t self = (size_t)argument, other = (self + 1) % THREADS;
    for (size_t round = 0; round <= ROUNDS; round++) {
        pthread_barrier_wait(&barrier);
        for (size_t i = 0; i < BLOCKS_EACH; i++) {
            if (round < ROUNDS)
                wr_profile_record(address((round * BLOCKS_EACH + i) * THREADS + self), MIB + i);
            if (round > 0)
                wr_profile_forget(address(((round - 1) * BLOCKS_EACH + i) * THREADS + other));
        }
    }
    pthread_barrier_wait(&barrier);
    for (uintptr_t i = 0; i < SHARED_STACKS; i++)
        interned[self][i] = wr_call_stack_intern((uintptr_t[]){1, 2 + i}, 2);
    return NULL;
}

static void yield_at_times(const struct site *site, const void *word)
{
    (void)word;
    static __thread unsigned count;
    if (site->kind == SITE_RMW && ++count % 256 == 0) sched_yield();
}

static void racing_threads_lose_no_sample_and_share_each_stack(void **state)
{
    (void)state;
    uint64_t before = sum(TOTAL_PARTS);
    wr_seam.before_atomic = yield_at_times;
    pthread_t threads[THREADS];
    pthread_barrier_init(&barrier, NULL, THREADS);
    for (size_t i = 0; i < THREADS; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, record_and_forget, (void *)i), 0);
    for (size_t i = 0; i < THREADS; i++) pthread_join(threads[i], NULL);
    wr_seam.before_atomic = NULL;

    assert_int_equal(sum(LIVE_BYTES), 0);
    assert_int_equal(sum(TOTAL_PARTS) - before, THREADS * ROUNDS * BLOCKS_EACH * PARTS_PER_BLOCK);
    for (size_t i = 0; i < SHARED_STACKS; i++) assert_int_equal(interned[0][i]->frames[1], 2 + i);
    for (size_t i = 1; i < THREADS; i++)
        assert_memory_equal(interned[i], interned[0], sizeof interned[0]);
}

static void locations_are_distinct_and_in_order(void **state)
{
    (void)state;
    enum { STACKS = 10000 };
    for (uintptr_t i = 0; i < STACKS; i++) wr_call_stack_intern((uintptr_t[]){1, 2 + i}, 2);
    struct locations locations;
    assert_true(wr_locations_gather(&locations, wr_call_stack_newest()));
    for (size_t i = 0; i <= STACKS; i++) {
        assert_int_equal(locations.all[i].address, i + 1);
        assert_int_equal(wr_locations_find(&locations, i + 1), i);
    }
    wr_locations_release(&locations);
}

static size_t heap_gib = 2;
static size_t operations;

static void count_operation(const struct site *site, const void *word)
{
    (void)site, (void)word;
    operations++;
}

static void searches_stay_short_in_a_large_heap(void **state)
{
    (void)state;
    size_t samples = heap_gib * GIB / SAMPLE_INTERVAL;
    for (size_t i = 0; i < samples; i++) wr_profile_record(address(i), 64);
    assert_int_equal(sum(LIVE_BYTES), samples * SAMPLE_INTERVAL);
    wr_seam.before_atomic = count_operation;
    for (size_t i = 0; i < 2 * samples; i++) {
        operations = 0;
        wr_profile_forget(address(i));
        assert_in_range(operations, 1, 40);
    }
    assert_int_equal(sum(LIVE_BYTES), 0);

    /* The nodes are used again, by other addresses. */
    uint64_t lost = wr_profile_lost_samples();
    wr_seam = (struct seam){.before_syscall = fail_mmap};
    for (size_t i = 0; i < samples / 50; i++) wr_profile_record(address(samples + i), 64);
    for (size_t i = 0; i < samples / 50; i++) wr_profile_forget(address(samples + i));
    assert_int_equal(wr_profile_lost_samples(), lost);
}

int main(int argc, char **argv)
{
    if (argc > 1) heap_gib = strtoul(argv[1], NULL, 10);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_sample_is_live_until_it_is_forgotten),
        cmocka_unit_test(a_detached_sample_leaves_its_address_to_others),
        cmocka_unit_test_teardown(samples_without_memory_are_counted_as_lost, remove_hooks),
        cmocka_unit_test(racing_threads_lose_no_sample_and_share_each_stack),
        cmocka_unit_test(locations_are_distinct_and_in_order),
        cmocka_unit_test_teardown(searches_stay_short_in_a_large_heap, remove_hooks),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
