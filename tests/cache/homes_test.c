/* Where threads' small blocks lie after a while, and what becomes of the spans they leave. */
#include "cache/owner.h"
#include "config/options.h"
#include "mode/mode.h"
#include "page/account.h"
#include "platform/os.h"
#include "profile/profile.h"
#include "span/home.h"
#include "span/supply.h"
#include "support/heap_check.h"
#include "support/sleeper.h"
#include "upkeep/decay.h"

enum { THREADS = 6, BLOCKS = 6000, LINE = WEIR_DESTRUCTIVE_INTERFERENCE_SIZE };

static struct sleeper sleepers[THREADS];
static void *tables[THREADS][BLOCKS];
static uint64_t seed, clock_ms = 1000;
static size_t turn; /* whose table the work is on */

static uint64_t fake_clock(void)
{
    return clock_ms;
}

/* With the test in the scavenger's place. */
static void pass_time(uint64_t ms)
{
    wr_os_permit_calls(true);
    for (uint64_t end = clock_ms + ms; clock_ms < end; clock_ms += 250) {
        wr_decay_tick();
        while (wr_decay_step()) {
        }
    }
}

static void start_sleepers(void)
{
    seed = test_seed();
    for (size_t i = 0; i < THREADS; i++) sleeper_start(&sleepers[i]);
}

static void each_in_turn(void (*work)(void))
{
    for (turn = 0; turn < THREADS; turn++) sleeper_do(&sleepers[turn], work);
}

static void *new_block(void)
{
    void *block = weir_malloc(16 + random_below(&seed, 100));
    REQUIRE(block);
    return block;
}

static void fill(void)
{
    for (size_t i = 0; i < BLOCKS; i++)
        if (!tables[turn][i]) tables[turn][i] = new_block();
}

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

/* Only the first frees after a tick are sure to be screened, so they are not always the same. */
static void replace_one_by_one(void)
{
    size_t first = clock_ms / 500 % 2 * BLOCKS / 2;
    for (size_t done = 0; done < BLOCKS; done++) {
        size_t i = (first + done) % BLOCKS;
        size_t size = weir_usable_size(tables[turn][i]);
        weir_free(tables[turn][i]);
        REQUIRE((tables[turn][i] = weir_malloc(size)));
    }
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

/* ---- Adoption ---- */

enum { MANY = 200000, SIZE = 64 };
static void *many[MANY];
static size_t kept_in_eight;

static void build_and_thin_out(void)
{
    for (size_t i = 0; i < MANY; i++) REQUIRE((many[i] = weir_malloc(SIZE)));
    for (size_t i = 0; i < MANY; i++)
        if (i % 8 >= kept_in_eight) weir_free(many[i]);
}

static void require_that_the_holes_are_used(void)
{
    size_t held = account_held(), holes = MANY / 8 * (8 - kept_in_eight);
    for (size_t i = 0; i < holes; i++) REQUIRE(weir_malloc(SIZE));
    REQUIRE(account_held() < held + holes * SIZE / 4 && !heap_check());
}

CHILD_TEST(the_spans_of_a_thread_that_has_ended_are_adopted_before_the_heap_grows)
{
    kept_in_eight = 7;
    sleeper_start(&sleepers[0]);
    sleeper_do(&sleepers[0], build_and_thin_out);
    sleeper_end(&sleepers[0]);
    pass_time(2000);
    require_that_the_holes_are_used();
}

/* As under WEIR_PURGE_DELAY=never, where growth alone starts passes. */
CHILD_TEST(even_if_no_time_has_passed)
{
    kept_in_eight = 4;
    weir_free(weir_malloc(SIZE)); /* or this thread would get the other's cache */
    sleeper_start(&sleepers[0]);
    sleeper_do(&sleepers[0], build_and_thin_out);
    sleeper_end(&sleepers[0]);
    size_t held = account_held();
    for (size_t i = 0; i < MANY / 2; i++) REQUIRE(weir_malloc(SIZE));
    REQUIRE(account_held() < held + MANY / 4 * SIZE && !heap_check());
}

CHILD_TEST(so_are_those_of_one_that_sleeps)
{
    kept_in_eight = 6;
    sleeper_start(&sleepers[0]);
    sleeper_do(&sleepers[0], build_and_thin_out);
    pass_time(2000);
    require_that_the_holes_are_used();
}

static void use_the_bin(void)
{
    void *blocks[2 * MAX_BATCH];
    for (size_t i = 0; i < COUNT_OF(blocks); i++) blocks[i] = weir_malloc(SIZE);
    for (size_t i = 0; i < COUNT_OF(blocks); i++) weir_free(blocks[i]);
}

CHILD_TEST(and_the_mostly_free_ones_of_a_thread_at_work)
{
    kept_in_eight = 1;
    sleeper_start(&sleepers[0]);
    sleeper_do(&sleepers[0], build_and_thin_out);
    for (int tick = 0; tick < 8; tick++) {
        pass_time(250);
        sleeper_do(&sleepers[0], use_the_bin);
    }
    require_that_the_holes_are_used();
}

static void use_another_size(void)
{
    weir_free(weir_malloc(3000));
}

CHILD_TEST(and_those_of_a_size_that_a_thread_at_work_has_stopped_using)
{
    kept_in_eight = 6;
    sleeper_start(&sleepers[0]);
    sleeper_do(&sleepers[0], build_and_thin_out);
    for (int tick = 0; tick < 16; tick++) {
        pass_time(250);
        sleeper_do(&sleepers[0], use_another_size);
    }
    require_that_the_holes_are_used();
}

CHILD_TEST(at_the_limit_any_span_with_room_serves_any_thread)
{
    sleeper_start(&sleepers[0]);
    kept_in_eight = 8;
    sleeper_do(&sleepers[0], build_and_thin_out);
    for (size_t i = 0; i < MANY; i += 100) weir_free(many[i]);
    weir_trim();
    weir_set_limit(account_held());
    for (size_t i = 0; i < MANY / 100; i++) REQUIRE(weir_malloc(SIZE));
}

static __thread bool is_adopter;

static void let_the_owner_refill_first(const struct site *site, const void *address)
{
    (void)site;
    if (is_adopter && address == &wr_donors[class_of_size(SIZE)].homes.top)
        sleeper_do(&sleepers[0], use_the_bin);
}

CHILD_TEST(even_if_its_owner_is_back_at_work_before_it_is_adopted)
{
    sleeper_start(&sleepers[0]);
    kept_in_eight = 4;
    sleeper_do(&sleepers[0], build_and_thin_out);
    weir_trim();
    weir_set_limit(account_held());
    is_adopter = true;
    wr_seam.before_atomic = let_the_owner_refill_first;
    for (size_t i = 0; i < MANY / 4; i++) REQUIRE(weir_malloc(SIZE));
    wr_seam.before_atomic = NULL;
    REQUIRE(!heap_check());
}

enum { LARGE_HOME_SPANS = 1500, SPAN_BLOCKS = TILE_BYTES / MAX_HOMED_BYTES };

static void build_a_large_home(void)
{
    for (size_t i = 0; i < LARGE_HOME_SPANS * SPAN_BLOCKS; i++)
        REQUIRE((many[i] = weir_malloc(MAX_HOMED_BYTES)));
    for (size_t i = 0; i < LARGE_HOME_SPANS * SPAN_BLOCKS; i += SPAN_BLOCKS) weir_free(many[i]);
}

/* The blocks go straight to their spans, since a free would take steps of the pass itself. */
CHILD_TEST(a_large_home_that_keeps_changing_does_not_hold_up_a_pass)
{
    sleeper_start(&sleepers[0]);
    sleeper_do(&sleepers[0], build_a_large_home);
    pass_time(2000);
    wr_decay_tick();
    size_t steps = 0;
    do {
        REQUIRE(++steps < LARGE_HOME_SPANS / 10);
        wr_span_return(LAST_HOMED_CLASS, &many[steps * SPAN_BLOCKS + 1], SPAN_BLOCKS - 1);
    } while (wr_decay_tidy_step());
}

/* ---- Who gets a home, and which ---- */

static struct cache *caches[THREADS];

static void fill_and_tell(void)
{
    fill();
    caches[turn] = wr_thread_cache;
}

static void *carry_on(void *table)
{
    weir_free(*(void **)table);
    return wr_thread_cache;
}

CHILD_TEST(a_thread_that_begins_with_anothers_block_gets_that_ones_cache)
{
    start_sleepers();
    each_in_turn(fill_and_tell);
    for (size_t i = 0; i < THREADS; i++) sleeper_end(&sleepers[i]);
    for (size_t i = 0; i < THREADS; i++) {
        size_t slot = BLOCKS - 1;
        /* The rarest sizes may have stayed in the commons. */
        while (weir_usable_size(tables[i][slot]) != SIZE) slot--;
        REQUIRE(join_thread(start_thread(carry_on, &tables[i][slot])) == caches[i]);
    }
    REQUIRE(table_count(&wr_caches) == THREADS);
}

static void *require_a_working_cache(void *unused)
{
    weir_free(weir_malloc(SIZE));
    REQUIRE(phase_of(shared_load(&wr_thread_cache->state, relaxed)) == OPEN);
    return unused;
}

static int child_status = -1;

static void fork_before_the_collector_finishes(const struct site *site, const void *address)
{
    if (address != &caches[0]->state || strcmp(site->operation, "swap") != 0) return;
    wr_seam.before_atomic = NULL;
    pid_t child = fork();
    if (child == 0) {
        join_thread(start_thread(require_a_working_cache, NULL));
        _exit(0);
    }
    waitpid(child, &child_status, 0);
}

static void *fill_and_end(void *unused)
{
    fill_and_tell();
    return unused;
}

CHILD_TEST(a_thread_gets_no_cache_whose_collector_a_fork_has_cut_off)
{
    weir_free(weir_malloc(SIZE));
    join_thread(start_thread(fill_and_end, NULL));
    wr_seam.before_atomic = fork_before_the_collector_finishes;
    weir_trim();
    REQUIRE(child_status == 0);
}

/* Neither ThreadSanitizer nor qemu-user lets a thread start after such a fork. */
#if !WEIR_TSAN && !EMULATED

static void *require_another_cache(void *unused)
{
    weir_free(weir_malloc(SIZE));
    REQUIRE(wr_thread_cache != caches[0]);
    return unused;
}

static void fork_and_start_a_thread(void)
{
    pid_t child = fork();
    if (child == 0) {
        join_thread(start_thread(require_another_cache, NULL));
        _exit(0);
    }
    waitpid(child, &child_status, 0);
}

static void fork_before_it_is_disowned(const struct site *site, const void *address)
{
    if (address != &caches[0]->owner || strcmp(site->operation, "swap") != 0) return;
    wr_seam.before_atomic = NULL;
    sleeper_do(&sleepers[0], fork_and_start_a_thread);
}

/* As a signal handler might. */
static void end_the_thread_in_a_slow_path(const struct site *site, const void *address)
{
    (void)site;
    if (address != &caches[0]->capacity_bytes || phase_of(caches[0]->state.raw) != BUSY) return;
    wr_seam.before_atomic = fork_before_it_is_disowned;
    pthread_exit(NULL);
}

static void *end_in_mid_step(void *unused)
{
    fill_and_tell();
    wr_seam.before_atomic = end_the_thread_in_a_slow_path;
    weir_free(weir_malloc(3000));
    return unused;
}

CHILD_TEST(nor_one_whose_thread_was_ending_in_mid_step_at_the_fork)
{
    sleeper_start(&sleepers[0]);
    sleeper_do(&sleepers[0], use_the_bin);
    join_thread(start_thread(end_in_mid_step, NULL));
    REQUIRE(child_status == 0);
}

#endif

static pthread_barrier_t gathered;

static void *keep_a_few_blocks(void *unused)
{
    for (size_t size = 16; size <= 64; size += 16)
        for (int i = 0; i < 40; i++) REQUIRE(weir_malloc(size));
    pthread_barrier_wait(&gathered);
    return unused;
}

static size_t crowd_size = 500;

CHILD_TEST(a_crowd_of_threads_with_few_blocks_gets_few_homes)
{
    static pthread_t threads[10000];
    pthread_attr_t small_stack;
    pthread_attr_init(&small_stack);
    pthread_attr_setstacksize(&small_stack, 256 * KIB);
    pthread_barrier_init(&gathered, NULL, (unsigned)crowd_size);
    for (size_t i = 0; i < crowd_size; i++)
        REQUIRE(pthread_create(&threads[i], &small_stack, keep_a_few_blocks, NULL) == 0);
    for (size_t i = 0; i < crowd_size; i++) join_thread(threads[i]);
    REQUIRE(table_count(&wr_homes) < 20 && account_held() < 4 * MIB + crowd_size * 24 * KIB);
    REQUIRE(!heap_check());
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
        for (cpu = 0; cpu < CPUS; cpu++) sleeper_do(&workers[cpu], swell_by_half);
    }
    REQUIRE(updates > 10000);
}

/* An argument is the size of the crowd, at most 10,000. */
int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(threads_that_share_nothing_share_no_cache_line),
        cmocka_unit_test(blocks_that_a_neighbour_frees_find_their_way_back),
        cmocka_unit_test(sharing_from_a_hand_over_heals_even_if_no_bin_overflows),
        cmocka_unit_test(the_profiler_does_not_make_a_thread_keep_a_stranger),
        cmocka_unit_test(threads_that_all_sleep_for_a_while_keep_their_own_spans),
        cmocka_unit_test(the_spans_of_a_thread_that_has_ended_are_adopted_before_the_heap_grows),
        cmocka_unit_test(even_if_no_time_has_passed),
        cmocka_unit_test(so_are_those_of_one_that_sleeps),
        cmocka_unit_test(and_the_mostly_free_ones_of_a_thread_at_work),
        cmocka_unit_test(and_those_of_a_size_that_a_thread_at_work_has_stopped_using),
        cmocka_unit_test(at_the_limit_any_span_with_room_serves_any_thread),
        cmocka_unit_test(even_if_its_owner_is_back_at_work_before_it_is_adopted),
        cmocka_unit_test(a_large_home_that_keeps_changing_does_not_hold_up_a_pass),
        cmocka_unit_test(a_thread_that_begins_with_anothers_block_gets_that_ones_cache),
        cmocka_unit_test(a_thread_gets_no_cache_whose_collector_a_fork_has_cut_off),
#if !WEIR_TSAN && !EMULATED
        cmocka_unit_test(nor_one_whose_thread_was_ending_in_mid_step_at_the_fork),
#endif
        cmocka_unit_test(a_crowd_of_threads_with_few_blocks_gets_few_homes),
        cmocka_unit_test(on_64_cpus_threads_that_share_nothing_write_no_common_line),
    };
    if (count > 1) crowd_size = min_size(strtoul(arguments[1], NULL, 10), 10000);
    wr_seam.now_ms = fake_clock;
    wr_seam.cpu = one_cpu;
    wr_option_set(OPTION_BACKGROUND, false);
    wr_option_set(OPTION_HUGE_PAGES, false); /* they would round the account up */
    return cmocka_run_group_tests(tests, NULL, NULL);
}
