#include "cache/bin.h"
#include "cache/budget.h"
#include "cache/collect.h"
#include "cache/owner.h"
#include "config/options.h"
#include "page/account.h"
#include "platform/os.h"
#include "span/supply.h"
#include "support/chain.h"
#include "support/sleeper.h"
#include "upkeep/scavenger.h"

#include <errno.h>

enum { SIZE = 64 };
static struct cache *their_cache;
static void *their_block;

static size_t capacity(const struct cache *cache)
{
    return cache->bins[class_of_size(SIZE)].capacity;
}

static void use_one_block(void)
{
    their_block = weir_malloc(SIZE);
    weir_free(their_block);
    their_cache = wr_thread_cache;
}

static void swing(void)
{
    for (int round = 0; round < 10; round++) free_chain(build_chain(400 * SIZE, SIZE));
}

/* As the scavenger does it. */
static size_t collect(bool at_once)
{
    wr_os_permit_calls(true);
    struct collection collection = {.at_once = at_once};
    for (size_t group = 0; group < wr_cache_groups(); group++) wr_collect_group(group, &collection);
    return collection.blocks;
}

static uint64_t still_clock(void)
{
    return 1;
}

static size_t atomic_writes;

static void count_writes(const struct site *site, const void *address)
{
    (void)address;
    atomic_writes += site->kind == SITE_RMW;
}

CHILD_TEST(the_fast_paths_neither_modify_atomically_nor_touch_the_block)
{
    use_one_block();
    memset(their_block, 0x77, SIZE);
    wr_seam.before_atomic = count_writes;
    for (int i = 0; i < 100; i++) use_one_block();
    REQUIRE(atomic_writes == 0 && all_bytes_are(their_block, SIZE, 0x77));
}

CHILD_TEST(a_bin_grows_when_it_is_hot_and_shrinks_when_it_is_not)
{
    use_one_block();
    REQUIRE(capacity(wr_thread_cache) <= MAX_LINE_GROUP);
    swing();
    REQUIRE(capacity(wr_thread_cache) > MAX_BATCH);
    for (int epoch = 0; epoch < 16; epoch++) {
        wr_cache_new_epoch(FOR_TIME);
        weir_free(weir_malloc(1000 + 1000 * (size_t)epoch * (size_t)epoch));
    }
    REQUIRE(capacity(wr_thread_cache) <= 2);
}

CHILD_TEST(a_deep_bin_spares_a_thread_that_builds_and_drops_all_atomic_updates)
{
    enum { BLOCKS = 5000 };
    wr_seam.now_ms = still_clock;
    for (int round = 0; round < 20; round++) free_chain(build_chain(BLOCKS * SIZE, SIZE));
    wr_seam.before_atomic = count_writes;
    free_chain(build_chain(BLOCKS * SIZE, SIZE));
    REQUIRE(atomic_writes == 0);
    for (int epoch = 0; epoch < 2; epoch++) {
        wr_cache_new_epoch(FOR_TIME);
        use_one_block();
        weir_free(weir_malloc(5000 + 5000 * (size_t)epoch));
    }
    REQUIRE(capacity(wr_thread_cache) < BLOCKS / 8);
}

CHILD_TEST(a_bin_of_large_blocks_grows_only_if_it_misses_often)
{
    enum { BYTES = 8 * 1024, BLOCKS = 16 };
    wr_seam.now_ms = still_clock;
    free_chain(build_chain(BLOCKS * BYTES, BYTES));
    const struct bin *bin = &wr_thread_cache->bins[class_of_size(BYTES)];
    REQUIRE((size_t)bin->capacity * BYTES <= ASSURED_BIN_BYTES);
    for (int round = 0; round < 1000; round++) free_chain(build_chain(BLOCKS * BYTES, BYTES));
    REQUIRE(bin->capacity >= BLOCKS);
}

static void *only_free(void *chain)
{
    free_chain(chain);
    return (void *)capacity(wr_thread_cache);
}

CHILD_TEST(a_thread_that_only_frees_keeps_one_batch_at_most)
{
    REQUIRE((size_t)join_thread(start_thread(only_free, build_chain(MIB, SIZE))) <= MAX_BATCH);
}

enum { DEALT = 3, SMALL = 32 };
static void *dealt[2][DEALT];

static void *replace_dealt_blocks(void *blocks)
{
    for (size_t i = 0; i < DEALT; i++) weir_free(((void **)blocks)[i]);
    for (size_t i = 0; i < DEALT; i++) ((void **)blocks)[i] = weir_malloc(SMALL);
    return NULL;
}

CHILD_TEST(a_new_thread_does_not_get_back_parts_of_anothers_cache_lines)
{
    for (size_t i = 0; i < DEALT; i++)
        for (size_t thread = 0; thread < 2; thread++) dealt[thread][i] = weir_malloc(SMALL);
    join_thread(start_thread(replace_dealt_blocks, dealt[1]));
    for (size_t i = 0; i < DEALT; i++)
        for (size_t j = 0; j < DEALT; j++)
            REQUIRE((uintptr_t)dealt[0][i] / WEIR_DESTRUCTIVE_INTERFERENCE_SIZE !=
                    (uintptr_t)dealt[1][j] / WEIR_DESTRUCTIVE_INTERFERENCE_SIZE);
}

static void swing_large_blocks(void)
{
    for (int round = 0; round < 30; round++) free_chain(build_chain(300 * KIB, 4 * KIB));
}

CHILD_TEST(growth_leaves_small_caches_alone)
{
    struct sleeper sleeper;
    sleeper_start(&sleeper);
    sleeper_do(&sleeper, use_one_block);
    wr_cache_new_epoch(FOR_GROWTH);
    for (int visit = 0; visit < 3; visit++) REQUIRE(collect(false) == 0);
    sleeper_do(&sleeper, swing_large_blocks);
    wr_cache_new_epoch(FOR_GROWTH);
    REQUIRE(collect(false) == 0);
    REQUIRE(collect(false) > 0);
    sleeper_end(&sleeper);
}

CHILD_TEST(a_sleeping_threads_cache_is_collected_at_the_second_visit)
{
    struct sleeper sleeper;
    sleeper_start(&sleeper);
    sleeper_do(&sleeper, use_one_block);
    REQUIRE(collect(false) == 0);
    sleeper_do(&sleeper, use_one_block);
    REQUIRE(collect(false) == 0 && !wr_span_objection(class_of_size(SIZE), their_block));
    REQUIRE(collect(false) > 0 && wr_span_objection(class_of_size(SIZE), their_block));
    sleeper_do(&sleeper, swing);
    sleeper_end(&sleeper);
}

static int refuse_membarrier(const struct site *site)
{
    return strcmp(site->operation, "membarrier") == 0 ? ENOSYS : 0;
}

CHILD_TEST(without_membarrier_a_cache_is_left_alone_until_its_thread_ends)
{
    struct sleeper sleeper;
    wr_seam.before_syscall = refuse_membarrier;
    sleeper_start(&sleeper);
    sleeper_do(&sleeper, use_one_block);
    REQUIRE(collect(true) == 0);
    sleeper_end(&sleeper);
    REQUIRE(collect(true) > 0);
}

static void *visit(void *unused)
{
    use_one_block();
    return unused;
}

CHILD_TEST(a_new_thread_takes_over_the_cache_of_one_that_ended)
{
    for (int i = 0; i < 50; i++) join_thread(start_thread(visit, NULL));
    REQUIRE(table_count(&wr_caches) == 1 && wr_cache_threads() == 0);
}

static void use_every_class(void)
{
    for (size_t size = 1 * KIB; size <= 16 * KIB; size += size / 8)
        for (int round = 0; round < 3; round++) free_chain(build_chain(300 * KIB, size));
    their_cache = wr_thread_cache;
}

CHILD_TEST(threads_that_take_turns_do_not_multiply_the_footprint)
{
    enum { THREADS = 32 };
    static struct sleeper sleepers[THREADS];
    size_t held_by_one = 0;
    wr_seam.cpu = one_cpu;
    wr_option_set(OPTION_HUGE_PAGES, false); /* they would round one thread's share up */
    /* The scavenger empties the caches that growth has closed. It gets no tick. */
    wr_seam.now_ms = still_clock;
    wr_option_set(OPTION_PURGE_DELAY, 2000);
    for (int i = 0; i < THREADS; i++) {
        sleeper_start(&sleepers[i]);
        sleeper_do(&sleepers[i], use_every_class);
        wr_scavenger_ask(true); /* so that the machine's load has no say */
        if (i == 0) held_by_one = account_held();
    }
    REQUIRE(account_held() < 4 * held_by_one);
    for (int i = 0; i < THREADS; i++) sleeper_end(&sleepers[i]);
}

CHILD_TEST(all_caches_together_keep_to_the_budget)
{
    enum { THREADS = 16 };
    static struct sleeper sleepers[THREADS];
    struct cache *caches[THREADS];
    weir_set_limit(32 * MIB); /* a budget of 4 MiB */
    wr_seam.before_syscall = refuse_membarrier;
    for (int i = 0; i < THREADS; i++) sleeper_start(&sleepers[i]);
    for (int i = 0; i < THREADS; i++) sleeper_do(&sleepers[i], use_one_block);
    for (int i = 0; i < THREADS; i++) {
        sleeper_do(&sleepers[i], use_every_class);
        caches[i] = their_cache;
    }
    size_t total = 0;
    for (int i = 0; i < THREADS; i++) total += capacity_of(caches[i]);
    REQUIRE(total > 2 * MIB && total <= 8 * MIB + THREADS * 32 * ASSURED_BIN_BYTES);
    for (int i = 0; i < THREADS; i++) sleeper_end(&sleepers[i]);
}

CHILD_TEST(a_refill_that_fails_after_the_array_moved_hands_out_nothing_stale)
{
    unsigned size_class = class_of_size(2 * KIB);
    const struct bin *bin;
    void *block;
    do {
        REQUIRE(weir_malloc(2 * KIB));
        bin = &wr_thread_cache->bins[size_class];
    } while (bin->capacity < bin->room);
    wr_option_set(OPTION_LIMIT, 1);
    while (cache_pop(wr_thread_cache, size_class, &block) || wr_span_take_one(size_class)) {
    }
    size_t room = bin->room;
    REQUIRE(!wr_cache_alloc(size_class, NULL) && bin->room > room);
    REQUIRE(!cache_pop(wr_thread_cache, size_class, &block));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_fast_paths_neither_modify_atomically_nor_touch_the_block),
        cmocka_unit_test(a_bin_grows_when_it_is_hot_and_shrinks_when_it_is_not),
        cmocka_unit_test(a_deep_bin_spares_a_thread_that_builds_and_drops_all_atomic_updates),
        cmocka_unit_test(a_bin_of_large_blocks_grows_only_if_it_misses_often),
        cmocka_unit_test(a_thread_that_only_frees_keeps_one_batch_at_most),
        cmocka_unit_test(a_new_thread_does_not_get_back_parts_of_anothers_cache_lines),
        cmocka_unit_test(growth_leaves_small_caches_alone),
        cmocka_unit_test(a_sleeping_threads_cache_is_collected_at_the_second_visit),
        cmocka_unit_test(without_membarrier_a_cache_is_left_alone_until_its_thread_ends),
        cmocka_unit_test(a_new_thread_takes_over_the_cache_of_one_that_ended),
        cmocka_unit_test(threads_that_take_turns_do_not_multiply_the_footprint),
        cmocka_unit_test(all_caches_together_keep_to_the_budget),
        cmocka_unit_test(a_refill_that_fails_after_the_array_moved_hands_out_nothing_stale),
    };
    /* No clock: only the tests and the heap's growth start epochs. */
    wr_option_set(OPTION_PURGE_DELAY, PURGE_NEVER);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
