/* Retiring and the barrier, while memory is plentiful. */
#include "rcu/fixture.h"

#include "rcu/reclaimer.h"
#include "rcu/registry.h"

#include <errno.h>
#include <limits.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <unistd.h>

static atomic_uint grace_periods;

static void count_grace_period(void)
{
    grace_periods++;
    flavor->update_synchronize_rcu();
}

static void a_block_outlives_the_reader_that_could_hold_it(void **state)
{
    (void)state;
    struct reader reader;
    reader_start(&reader);
    retire_watched(1);
    let_rounds_pass();
    size_t alive = watched_alive();
    reader_finish(&reader);
    assert_int_equal(alive, 1);
    wait_until_all_freed();
}

static void a_grace_period_that_had_already_begun_does_not_count(void **state)
{
    (void)state;
    struct reader early;
    struct reader late;
    assert_int_equal(weir_rcu_barrier(), 0);
    reader_start(&early);
    unsigned before = grace_periods;
    assert_int_equal(weir_rcu_retire(weir_malloc(1)), 0);
    while (grace_periods == before) sleep_ms(1);
    let_rounds_pass();

    reader_start(&late);
    retire_watched(1);
    reader_finish(&early);
    let_rounds_pass();
    size_t alive = watched_alive();
    reader_finish(&late);
    assert_int_equal(alive, 1);
    wait_until_all_freed();
}

static void a_reader_may_retire_any_number_of_blocks(void **state)
{
    (void)state;
    enter_section();
    retire_watched(20000);
    let_rounds_pass();
    size_t alive = watched_alive();
    leave_section();
    assert_int_equal(alive, 20000);
    wait_until_all_freed();
}

static void a_retired_block_is_neither_read_nor_written(void **state)
{
    (void)state;
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    void *block = weir_aligned_alloc(page, page);
    enter_section();
    assert_int_equal(mprotect(block, page, PROT_NONE), 0);
    assert_int_equal(weir_rcu_retire(block), 0);
    let_rounds_pass();
    assert_int_equal(mprotect(block, page, PROT_READ | PROT_WRITE), 0);
    leave_section();
    assert_int_equal(weir_rcu_barrier(), 0);
}

static void many_blocks_share_a_grace_period(void **state)
{
    (void)state;
    assert_int_equal(weir_rcu_barrier(), 0);
    unsigned before = grace_periods;
    enter_section();
    retire_watched(10000);
    leave_section();
    assert_int_equal(weir_rcu_barrier(), 0);
    assert_int_equal(watched_alive(), 0);
    /* One that the section held up, and one for all that was retired meanwhile. */
    assert_in_range(grace_periods - before, 1, 2);
}

static void pending_bytes_are_exact_in_every_tier(void **state)
{
    (void)state;
    assert_int_equal(weir_rcu_barrier(), 0);
    assert_int_equal(statistic("pending_bytes"), 0);
    uint64_t expected = 0;
    enter_section();
    for (size_t size = 1; size <= 64 * MIB; size *= 4) {
        void *block = weir_malloc(size);
        expected += weir_usable_size(block);
        assert_int_equal(weir_rcu_retire(block), 0);
    }
    uint64_t pending = statistic("pending_bytes");
    uint64_t live = statistic("live_bytes");
    leave_section();
    assert_int_equal(pending, expected);
    assert_true(live >= pending);
    assert_int_equal(weir_rcu_barrier(), 0);
    assert_int_equal(statistic("pending_bytes"), 0);
    weir_trim(); /* empties the checked build's quarantine */
    assert_true(statistic("live_bytes") < MIB);
}

static void *retire_and_meet_the_barrier(void *unused)
{
    for (int i = 0; i < 20; i++) {
        retire_watched(100);
        REQUIRE(weir_rcu_barrier() == 0);
    }
    retire_watched(3);
    return unused;
}

static void the_barrier_covers_the_blocks_of_all_threads(void **state)
{
    (void)state;
    pthread_t threads[8];
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        threads[i] = start_thread(retire_and_meet_the_barrier, NULL);
    for (size_t i = 0; i < COUNT_OF(threads); i++) pthread_join(threads[i], NULL);
    assert_int_equal(weir_rcu_barrier(), 0);
    assert_int_equal(watched_alive(), 0);
}

static void a_barrier_inside_a_section_does_not_deadlock(void **state)
{
    (void)state;
    enter_section();
    retire_watched(1);
    int result = weir_rcu_barrier();
    int error = errno;
    bool still_reading = flavor->read_ongoing();
    size_t alive = watched_alive();
    leave_section();

    assert_true(still_reading);
    /* An online qsbr thread always counts as a reader, and the barrier is a quiescent state. */
    assert_int_equal(result, flavor_is("qsbr") ? 0 : -1);
    assert_int_equal(alive, flavor_is("qsbr") ? 0 : 1);
    if (result != 0) assert_int_equal(error, EDEADLK);
    wait_until_all_freed();
}

static void wait_until_reclaimer_sleeps(void)
{
    while (!shared_load(&wr_rcu_reclaimer.asleep, relaxed)) sleep_ms(1);
}

static void one_block_is_freed_though_its_thread_only_sleeps(void **state)
{
    (void)state;
    for (int i = 0; i < 5; i++) {
        wait_until_reclaimer_sleeps();
        retire_watched(1);
        wait_until_all_freed();
    }
}

static void an_idle_process_has_no_grace_periods(void **state)
{
    (void)state;
    assert_int_equal(weir_rcu_barrier(), 0);
    unsigned before = grace_periods;
    wait_until_reclaimer_sleeps();
    let_rounds_pass();
    assert_int_equal(grace_periods, before);
}

static size_t count_queues(void)
{
    size_t count = 0;
    for (struct retired_queue *queue = wr_rcu_first_queue(); queue; queue = queue->next) count++;
    return count;
}

static pthread_key_t late_key;

/* ThreadSanitizer ends its own record of a thread in the last round. */
enum { DESTRUCTOR_ROUNDS = PTHREAD_DESTRUCTOR_ITERATIONS - WEIR_TSAN };

static void retire_in_every_round(void *rounds_left)
{
    retire_watched(1);
    pthread_setspecific(late_key, (void *)((uintptr_t)rounds_left - 1));
}

static void *retire_and_exit(void *unused)
{
    retire_watched(5);
    pthread_setspecific(late_key, (void *)(uintptr_t)DESTRUCTOR_ROUNDS);
    return unused;
}

static void exiting_threads_leave_neither_blocks_nor_queues(void **state)
{
    (void)state;
    assert_int_equal(pthread_key_create(&late_key, retire_in_every_round), 0);
    size_t queues = count_queues();
    for (int i = 0; i < 50; i++) pthread_join(start_thread(retire_and_exit, NULL), NULL);
    wait_until_all_freed();
    assert_in_range(count_queues(), queues, queues + 1);
}

static _Thread_local bool retire_while_allocating;

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker chooses these names. */
void *__real_weir_private_alloc(size_t size, size_t alignment);
void *__wrap_weir_private_alloc(size_t size, size_t alignment);

void *__wrap_weir_private_alloc(size_t size, size_t alignment)
{
    if (retire_while_allocating) {
        retire_while_allocating = false;
        retire_watched(1);
    }
    return __real_weir_private_alloc(size, alignment);
}
/* NOLINTEND(bugprone-reserved-identifier) */

static void a_retire_from_within_a_retire_loses_nothing(void **state)
{
    (void)state;
    retire_watched(1);
    retire_while_allocating = true;
    retire_watched((size_t)3 * RETIRED_BATCH_SLOTS);
    assert_false(retire_while_allocating);
    assert_int_equal(weir_rcu_barrier(), 0);
    assert_int_equal(watched_alive(), 0);
    assert_int_equal(statistic("pending_bytes"), 0);
}

static void retiring_null_does_nothing(void **state)
{
    (void)state;
    assert_int_equal(weir_rcu_barrier(), 0);
    assert_int_equal(weir_rcu_retire(NULL), 0);
    assert_true(wr_rcu_queue_is_empty(wr_rcu_own_queue));
}

int main(int argc, char **argv)
{
    choose_flavor(argc, argv);
    static struct rcu_flavor_struct counting;
    counting = *flavor;
    counting.update_synchronize_rcu = count_grace_period;
    REQUIRE(weir_rcu_init(&counting) == 0);

    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_block_outlives_the_reader_that_could_hold_it),
        cmocka_unit_test(a_grace_period_that_had_already_begun_does_not_count),
        cmocka_unit_test(a_reader_may_retire_any_number_of_blocks),
        cmocka_unit_test(a_retired_block_is_neither_read_nor_written),
        cmocka_unit_test(many_blocks_share_a_grace_period),
        cmocka_unit_test(pending_bytes_are_exact_in_every_tier),
        cmocka_unit_test(the_barrier_covers_the_blocks_of_all_threads),
        cmocka_unit_test(a_barrier_inside_a_section_does_not_deadlock),
        cmocka_unit_test(one_block_is_freed_though_its_thread_only_sleeps),
        cmocka_unit_test(an_idle_process_has_no_grace_periods),
        cmocka_unit_test(exiting_threads_leave_neither_blocks_nor_queues),
        cmocka_unit_test(a_retire_from_within_a_retire_loses_nothing),
        cmocka_unit_test(retiring_null_does_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
