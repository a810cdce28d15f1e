/* Deferred free when the heap is at its limit. */
#include "rcu/fixture.h"

#include "rcu/batch.h"

#include <errno.h>
#include <stdlib.h>

#define LIMIT (8 * MIB)
#define BIG_BYTES (64 * KIB)

/* The watched blocks that fill the heap. */
static void *held[LIMIT / WATCHED_BYTES];
static size_t held_count;

/* Blocks of every small size, linked through their first word, that leave no room for a batch. */
static void *plugs;

static void fill_heap(void)
{
    while (held_count < COUNT_OF(held) && (held[held_count] = try_watched_block())) held_count++;
    assert_in_range(held_count, COUNT_OF(held) / 2, COUNT_OF(held) - 1);
    for (size_t size = 4 * KIB; size > WATCHED_BYTES; size -= 16) {
        for (void **plug = NULL; (plug = weir_malloc(size)); plugs = plug) *plug = plugs;
    }
}

static int empty_heap(void **state)
{
    (void)state;
    weir_set_oom_handler((weir_oom_handler){0});
    while (held_count > 0) weir_free(held[--held_count]);
    while (plugs) {
        void *plug = plugs;
        plugs = *(void **)plug;
        weir_free(plug);
    }
    return weir_rcu_barrier() == 0 && watched_alive() == 0 ? 0 : -1;
}

/* Returns how many blocks it retired before an allocation failed. */
static size_t retire_big_blocks(size_t most)
{
    for (size_t i = 0; i < most; i++) {
        void *block = weir_malloc(BIG_BYTES);
        if (!block) return i;
        REQUIRE(weir_rcu_retire(block) == 0);
    }
    return most;
}

static weir_oom_action count_and_give_up(size_t size, size_t alignment, void *calls)
{
    (void)size;
    (void)alignment;
    ++*(int *)calls;
    return WEIR_OOM_GIVE_UP;
}

static void pending_blocks_are_reclaimed_before_the_handler_runs(void **state)
{
    (void)state;
    static int calls;
    weir_set_oom_handler((weir_oom_handler){count_and_give_up, &calls});
    size_t wanted = 20 * LIMIT / BIG_BYTES;
    assert_int_equal(retire_big_blocks(wanted), wanted);
    assert_int_equal(calls, 0);
}

static void *finish_soon(void *reader)
{
    let_rounds_pass();
    reader_finish(reader);
    return NULL;
}

static void an_allocation_waits_for_another_threads_section(void **state)
{
    (void)state;
    struct reader reader;
    reader_start(&reader);
    void *most_of_the_heap = weir_malloc(LIMIT * 5 / 8);
    assert_non_null(most_of_the_heap);
    assert_int_equal(weir_rcu_retire(most_of_the_heap), 0);
    pthread_t finisher = start_thread(finish_soon, &reader);
    void *again = weir_malloc(LIMIT * 5 / 8);
    pthread_join(finisher, NULL);
    assert_non_null(again);
    weir_free(again);
}

static void a_reader_gets_null_and_keeps_its_blocks(void **state)
{
    (void)state;
    enter_section();
    retire_watched(10);
    size_t retired = retire_big_blocks(2 * LIMIT / BIG_BYTES);
    int error = errno;
    size_t alive = watched_alive();
    leave_section();
    assert_in_range(retired, LIMIT / BIG_BYTES / 2, LIMIT / BIG_BYTES);
    assert_int_equal(error, ENOMEM);
    assert_int_equal(alive, 10);
    assert_int_equal(weir_rcu_barrier(), 0);
    assert_int_equal(retire_big_blocks(retired), retired);
}

/* Big blocks for a handler to evict. */
static void *cached[LIMIT / BIG_BYTES];
static size_t cached_count;

static size_t fill_cache(void)
{
    while ((cached[cached_count] = weir_malloc(BIG_BYTES))) cached_count++;
    return cached_count;
}

static void empty_cache(void)
{
    while (cached_count > 0) weir_free(cached[--cached_count]);
}

static weir_oom_action retire_one_cached(size_t size, size_t alignment, void *context)
{
    (void)size, (void)alignment, (void)context;
    if (cached_count == 0) return WEIR_OOM_GIVE_UP;
    REQUIRE(weir_rcu_retire(cached[--cached_count]) == 0);
    return WEIR_OOM_RETRY;
}

/* For a caller that cannot wait for a grace period. */
static void check_that_the_handler_retires_once(void)
{
    size_t full = fill_cache();
    weir_set_oom_handler((weir_oom_handler){retire_one_cached, NULL});
    REQUIRE(!weir_malloc(LIMIT / 2) && cached_count == full - 1);
    weir_set_oom_handler((weir_oom_handler){0});
    empty_cache();
}

/* If each of these failures waited, the test would outlast its timeout. */
static void a_stuck_reader_neither_hangs_others_nor_empties_their_cache(void **state)
{
    (void)state;
    struct reader reader;
    reader_start(&reader);
    check_that_the_handler_retires_once();
    size_t retired = retire_big_blocks(2 * LIMIT / BIG_BYTES);
    for (int i = 0; i < 500; i++) retired += retire_big_blocks(1);
    reader_finish(&reader);
    assert_in_range(retired, LIMIT / BIG_BYTES / 2, LIMIT / BIG_BYTES);
}

static weir_oom_action retire_some_held(size_t size, size_t alignment, void *context)
{
    (void)size;
    (void)alignment;
    (void)context;
    if (held_count == 0) return WEIR_OOM_GIVE_UP;
    for (int i = 0; i < 5000 && held_count > 0; i++)
        REQUIRE(weir_rcu_retire(held[--held_count]) == 0);
    return WEIR_OOM_RETRY;
}

static void *allocate_big_block(void *unused)
{
    (void)unused;
    return weir_malloc(BIG_BYTES);
}

static void a_handler_makes_room_by_retiring(void **state)
{
    (void)state;
    fill_heap();
    size_t full = held_count;
    weir_set_oom_handler((weir_oom_handler){retire_some_held, NULL});
    /* On a new thread, which finds no memory for a queue either. */
    void *block = NULL;
    pthread_join(start_thread(allocate_big_block, NULL), &block);
    assert_non_null(block);
    assert_in_range(held_count, full / 2, full - 1);
    weir_free(block);
}

static weir_oom_action free_one_cached(size_t size, size_t alignment, void *context)
{
    (void)size, (void)alignment, (void)context;
    if (cached_count == 0) return WEIR_OOM_GIVE_UP;
    weir_free(cached[--cached_count]);
    return WEIR_OOM_RETRY;
}

static void a_readers_handler_goes_on_only_if_it_frees(void **state)
{
    (void)state;
    if (flavor_is("bp")) skip(); /* Its readers are like any stuck one. */
    enter_section();
    check_that_the_handler_retires_once();
    fill_cache();
    weir_set_oom_handler((weir_oom_handler){free_one_cached, NULL});
    void *block = weir_malloc(LIMIT / 2);
    leave_section();
    empty_cache();
    assert_non_null(block);
    weir_free(block);
}

static sem_t round_has_begun;

static weir_oom_action announce_and_retire(size_t size, size_t alignment, void *ballast)
{
    (void)size, (void)alignment;
    weir_set_oom_handler((weir_oom_handler){0});
    REQUIRE(weir_rcu_retire(ballast) == 0);
    sem_post(&round_has_begun);
    return WEIR_OOM_RETRY;
}

static void *allocate_most_of_the_heap(void *unused)
{
    (void)unused;
    return weir_malloc(LIMIT * 5 / 8);
}

static void a_reader_gives_way_to_a_round_that_waits_for_it(void **state)
{
    (void)state;
    if (flavor_is("bp")) skip(); /* Its readers are not known. */
    sem_init(&round_has_begun, 0, 0);
    weir_set_oom_handler((weir_oom_handler){announce_and_retire, allocate_most_of_the_heap(NULL)});
    enter_section();
    pthread_t writer = start_thread(allocate_most_of_the_heap, NULL);
    sem_wait(&round_has_begun);
    void *readers_block = allocate_most_of_the_heap(NULL);
    leave_section();
    void *writers_block = NULL;
    pthread_join(writer, &writers_block);
    assert_null(readers_block);
    assert_non_null(writers_block);
    weir_free(writers_block);
}

static void a_reader_with_no_memory_uses_the_reserve_and_then_gets_an_error(void **state)
{
    (void)state;
    static int calls;
    fill_heap();
    weir_set_oom_handler((weir_oom_handler){count_and_give_up, &calls});
    size_t full = held_count;
    enter_section();
    while (held_count > 0 && weir_rcu_retire(held[held_count - 1]) == 0) held_count--;
    int error = errno;
    size_t alive = watched_alive();
    leave_section();

    assert_int_equal(error, ENOMEM);
    assert_int_equal(calls, 0);
    assert_int_equal(alive, full);
    assert_in_range(full - held_count, RESERVE_BATCHES / 2 * RETIRED_BATCH_SLOTS, full - 1);
    /* The block that was refused is still the test's, and is freed exactly once with the rest. */
    assert_int_equal(weir_rcu_barrier(), 0);
    assert_int_equal(watched_alive(), held_count);
}

static void a_non_reader_with_no_memory_can_always_retire(void **state)
{
    (void)state;
    fill_heap();
    /* Every other block, so that no span comes free for batches. */
    size_t kept = 0;
    for (size_t i = 0; i < held_count; i++) {
        if (i % 2)
            REQUIRE(weir_rcu_retire(held[i]) == 0);
        else
            held[kept++] = held[i];
    }
    held_count = kept;
    assert_int_equal(weir_rcu_barrier(), 0);
    assert_int_equal(watched_alive(), kept);
}

/* liburcu-bp's record of the thread, null until it registers. */
extern _Thread_local void *urcu_bp_reader;

static void *fail_and_stay_unregistered(void *unused)
{
    REQUIRE(!weir_malloc(LIMIT) && !urcu_bp_reader);
    return unused;
}

static void a_failing_allocation_does_not_register_its_thread_with_bp(void **state)
{
    (void)state;
    pthread_join(start_thread(fail_and_stay_unregistered, NULL), NULL);
}

int main(int argc, char **argv)
{
    choose_flavor(argc, argv);
    /* A copy, such as a service under ThreadSanitizer passes. */
    static struct rcu_flavor_struct copy;
    copy = *flavor;
    REQUIRE(weir_rcu_init(&copy) == 0);
    weir_set_limit(LIMIT);

#define TEST(name) cmocka_unit_test_teardown(name, empty_heap)
    const struct CMUnitTest tests[] = {
        TEST(a_handler_makes_room_by_retiring),
        TEST(pending_blocks_are_reclaimed_before_the_handler_runs),
        TEST(an_allocation_waits_for_another_threads_section),
        TEST(a_reader_gets_null_and_keeps_its_blocks),
        TEST(a_stuck_reader_neither_hangs_others_nor_empties_their_cache),
        TEST(a_readers_handler_goes_on_only_if_it_frees),
        TEST(a_reader_gives_way_to_a_round_that_waits_for_it),
        TEST(a_reader_with_no_memory_uses_the_reserve_and_then_gets_an_error),
        TEST(a_non_reader_with_no_memory_can_always_retire),
        TEST(a_failing_allocation_does_not_register_its_thread_with_bp),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
