/* Threads that share nothing share no cache line, in their blocks or in weir's records. */
#include "cache/bin.h"
#include "cache/homing.h"
#include "cache/workers.h"
#include "mode/mode.h"
#include "profile/profile.h"
#include "remote/dispatch.h"

enum { LINE = WEIR_DESTRUCTIVE_INTERFERENCE_SIZE };

static void drop(size_t table, size_t slot)
{
    weir_free(tables[table][slot]);
    tables[table][slot] = NULL;
}

static void drop_half(void)
{
    for (size_t i = 0; i < BLOCKS; i++)
        if (random_below(&seed, 2)) drop(turn, i);
}

static int by_address(const void *a, const void *b)
{
    uint64_t left = *(const uint64_t *)a, right = *(const uint64_t *)b;
    return (left > right) - (left < right);
}

/* The ends of blocks that are in a cache line with an end of another table's. */
static size_t shared_ends(void)
{
    static uint64_t ends[2 * THREADS * BLOCKS];
    size_t count = 0, shared = 0;
    for (size_t table = 0; table < THREADS; table++)
        for (size_t i = 0; i < BLOCKS; i++) {
            uintptr_t start = (uintptr_t)tables[table][i];
            if (!start) continue;
            ends[count++] = start / LINE * THREADS + table;
            ends[count++] = (start + weir_usable_size((void *)start) - 1) / LINE * THREADS + table;
        }
    qsort(ends, count, sizeof *ends, by_address);
    for (size_t i = 1; i < count; i++)
        shared += ends[i] != ends[i - 1] && ends[i] / THREADS == ends[i - 1] / THREADS;
    return shared;
}

static void swell(int times, void (*shrink)(void))
{
    for (each_in_turn(fill); times > 0; times--) {
        each_in_turn(shrink);
        each_in_turn(fill);
    }
}

/* A thread's very first blocks come from the commons. One that is live all through a screening is
 * used again until a later one catches it, which about one seed in a hundred shows. */
enum { MAX_LINGERING_ENDS = THREADS };

CHILD_TEST(threads_that_share_nothing_share_no_cache_line)
{
    start_sleepers();
    swell(40, drop_half);
    REQUIRE(shared_ends() <= MAX_LINGERING_ENDS && !heap_check());
}

static void drop_half_and_some_of_the_neighbours(void)
{
    drop_half();
    for (size_t i = 0; i < BLOCKS / 50; i++)
        drop((turn + 1) % THREADS, random_below(&seed, BLOCKS));
}

CHILD_TEST(blocks_that_a_neighbour_frees_find_their_way_back)
{
    start_sleepers();
    swell(40, drop_half_and_some_of_the_neighbours);
    REQUIRE(shared_ends() == 0 && !heap_check());
}

static void replace(size_t table, size_t slot)
{
    size_t size = weir_usable_size(tables[table][slot]);
    weir_free(tables[table][slot]);
    REQUIRE((tables[table][slot] = weir_malloc(size)));
}

/* Only the first frees after a tick are sure to be screened, so they are not always the same. */
static void replace_one_by_one(void)
{
    size_t first = clock_ms / 500 % 2 * BLOCKS / 2;
    for (size_t done = 0; done < BLOCKS; done++) replace(turn, (first + done) % BLOCKS);
}

/* Each free is followed by an allocation of the same size, so no bin ever runs full or empty. */
CHILD_TEST(sharing_from_a_hand_over_heals_even_if_no_bin_overflows)
{
    start_sleepers();
    swell(20, drop_half);
    each_in_turn(replace_one_by_one);
    for (size_t i = 0; i < BLOCKS; i += 2) {
        void *block = tables[0][i];
        tables[0][i] = tables[1][i];
        tables[1][i] = block;
    }
    REQUIRE(shared_ends() > BLOCKS / 10);
    for (int tick = 0; tick < 6; tick++) {
        pass_time(500);
        each_in_turn(replace_one_by_one);
    }
    REQUIRE(shared_ends() == 0 && !heap_check());
}

/* In the lull it frees a hundred times what one stranger pays for. No bin overflows. */
static void trade_after_a_lull(void)
{
    for (size_t i = 0; i < BLOCKS / 10; i++) drop(0, i);
    for (size_t i = 0; i < (size_t)100 * SCREENED_FREES; i++) replace(1, i % BLOCKS);
    for (size_t i = 1; i <= 100; i++) {
        void *stranger = tables[0][BLOCKS - i];
        replace(0, BLOCKS - i);
        REQUIRE(tables[0][BLOCKS - i] != stranger);
    }
}

CHILD_TEST(screening_outlasts_a_lull_between_bursts_of_strangers)
{
    start_sleepers();
    swell(3, drop_half);
    pass_time(750); /* one tick, which starts a screening */
    sleeper_do(&sleepers[1], trade_after_a_lull);
}

static void trade_lightly(void)
{
    size_t most = 0;
    for (size_t i = 0; i < BLOCKS; i++) {
        replace(1, i);
        if (i % 8 == 0) drop(i / 8 % 4 + 2, i);
        if (i > BLOCKS / 2) most = max_size(most, count_of(wr_thread_cache, OUTBOX));
    }
    REQUIRE(most > 0 && most <= MAX_DISPATCHED / 16);
}

CHILD_TEST(few_strangers_wait_with_a_thread_that_mostly_frees_its_own_blocks)
{
    start_sleepers();
    swell(3, drop_half);
    pass_time(750); /* one tick, which starts a screening */
    sleeper_do(&sleepers[1], trade_lightly);
}

static void replace_a_block_of_anothers(void)
{
    void *stranger = tables[0][BLOCKS - 1];
    size_t size = weir_usable_size(stranger);
    *profile_countdown(size) = SAMPLE_INTERVAL;
    weir_free(stranger);
    REQUIRE(weir_malloc(size) != stranger);
}

CHILD_TEST(the_profiler_does_not_make_a_thread_keep_a_stranger)
{
    wr_option_set(OPTION_PROFILE, (uintptr_t) "/dev/null");
    wr_modes_choose();
    start_sleepers();
    sleeper_do(&sleepers[0], fill);
    sleeper_do(&sleepers[1], replace_a_block_of_anothers);
}

CHILD_TEST(threads_that_all_sleep_for_a_while_keep_their_own_spans)
{
    start_sleepers();
    swell(20, drop_half);
    for (int burst = 0; burst < 5; burst++) {
        pass_time(5000);
        swell(1, drop_half);
    }
    REQUIRE(shared_ends() < BLOCKS / 100 && !heap_check());
}

/* ---- weir's own cache lines ---- */

enum { CPUS = 64, LINE_SLOTS = 1 << 16 };
static struct {
    uintptr_t number;
    unsigned writer;
} lines[LINE_SLOTS];
static unsigned cpu;
static size_t updates;

static unsigned current_cpu(void)
{
    return cpu;
}

static void require_one_writer(const struct site *site, const void *address)
{
    if (site->kind == SITE_LOAD) return;
    updates += site->kind == SITE_RMW;
    uintptr_t number = (uintptr_t)address / LINE;
    size_t slot = number * 31 % LINE_SLOTS;
    while (lines[slot].number && lines[slot].number != number) slot = (slot + 1) % LINE_SLOTS;
    REQUIRE(!lines[slot].number || lines[slot].writer == cpu);
    lines[slot].number = number;
    lines[slot].writer = cpu;
}

/* More than a bin holds, so that the lists are used too. */
static void swell_by_half(void)
{
    static __thread void *table[BLOCKS];
    static __thread size_t half;
    for (size_t i = half ^= 1; i < BLOCKS; i += 2) weir_free(table[i]);
    for (size_t i = half; i < BLOCKS; i += 2) REQUIRE((table[i] = weir_malloc(16 + i % 3 * 32)));
}

CHILD_TEST(on_64_cpus_threads_that_share_nothing_write_no_common_line)
{
    static struct sleeper workers[CPUS];
    wr_seam.cpu = current_cpu;
    for (cpu = 0; cpu < CPUS; cpu++) sleeper_start(&workers[cpu]);
    for (int round = 0; round < 30; round++) {
        if (round == 24) wr_seam.before_atomic = require_one_writer;
        wr_cache_new_epoch(FOR_TIME); /* in one endless epoch, bins would grow to hold it all */
        for (cpu = 0; cpu < CPUS; cpu++) sleeper_do(&workers[cpu], swell_by_half);
    }
    REQUIRE(updates > 10000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(threads_that_share_nothing_share_no_cache_line),
        cmocka_unit_test(blocks_that_a_neighbour_frees_find_their_way_back),
        cmocka_unit_test(sharing_from_a_hand_over_heals_even_if_no_bin_overflows),
        cmocka_unit_test(screening_outlasts_a_lull_between_bursts_of_strangers),
        cmocka_unit_test(few_strangers_wait_with_a_thread_that_mostly_frees_its_own_blocks),
        cmocka_unit_test(the_profiler_does_not_make_a_thread_keep_a_stranger),
        cmocka_unit_test(threads_that_all_sleep_for_a_while_keep_their_own_spans),
        cmocka_unit_test(on_64_cpus_threads_that_share_nothing_write_no_common_line),
    };
    set_the_scene();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
