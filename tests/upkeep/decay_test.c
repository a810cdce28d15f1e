/* Decay on a fake clock, with the test in the scavenger's place. */
#include "cache/cache.h"
#include "config/cgroup.h"
#include "config/options.h"
#include "config/tree.h"
#include "page/account.h"
#include "platform/os.h"
#include "support/chain.h"
#include "support/sleeper.h"
#include "upkeep/decay.h"
#include "upkeep/pressure.h"

static uint64_t clock_ms = 1000000;
static size_t memory_calls;

static uint64_t fake_clock(void)
{
    return clock_ms;
}

static int count_calls(const struct site *site)
{
    memory_calls += site->operation[0] == 'm';
    return 0;
}

static void pass_time(uint64_t ms)
{
    bool permitted = wr_os_permit_calls(true);
    for (uint64_t end = clock_ms + ms; clock_ms < end;) {
        clock_ms += 50;
        wr_decay_tick();
        while (wr_decay_step()) {
        }
    }
    wr_os_permit_calls(permitted);
}

static void burst(void)
{
    for (size_t size = 48; size < 2 * MIB; size *= 5) free_chain(build_chain(24 * MIB, size));
}

CHILD_TEST(free_memory_stays_for_the_delay_and_then_goes)
{
    char *block = memset(weir_malloc(8 * MIB), 1, 8 * MIB);
    uintptr_t start = (uintptr_t)block;
    weir_free(block);
    pass_time(1900);
    REQUIRE(resident_in(start, 8 * MIB) == 8 * MIB);
    pass_time(700);
    REQUIRE(resident_in(start, 8 * MIB) == 0);
}

static sem_t purge_began, purge_may_end;
static pthread_t purger;

/* The purger stops inside its system call until another thread has gone to sleep. */
static int hold_up_the_purge(const struct site *site)
{
    if (pthread_equal(pthread_self(), purger) && strcmp(site->operation, "madvise") == 0) {
        sem_post(&purge_began);
        sem_wait(&purge_may_end);
    } else if (strcmp(site->operation, "futex") == 0) {
        wr_seam.before_syscall = NULL;
        sem_post(&purge_may_end);
        join_thread(purger);
    }
    return 0;
}

static void *purge_when_told(void *unused)
{
    sem_wait(&purge_may_end);
    weir_trim();
    return unused;
}

CHILD_TEST(an_allocation_does_not_fail_because_its_room_is_being_purged)
{
    wr_option_set(OPTION_BACKGROUND, false);
    weir_set_limit(12 * MIB);
    weir_free(weir_malloc(8 * MIB));
    sem_init(&purge_began, 0, 0);
    sem_init(&purge_may_end, 0, 0);
    purger = start_thread(purge_when_told, NULL);
    wr_seam.before_syscall = hold_up_the_purge;
    sem_post(&purge_may_end);
    sem_wait(&purge_began);
    REQUIRE(weir_malloc(8 * MIB));
}

CHILD_TEST(a_sleeping_threads_burst_decays_and_then_nothing_is_pending)
{
    struct sleeper sleeper;
    sleeper_start(&sleeper);
    sleeper_do(&sleeper, burst);
    REQUIRE(account_held() > 24 * MIB);
    wr_os_permit_calls(true); /* this thread stands for the scavenger */
    pass_time(4500);
    REQUIRE(account_held() == shared_load(&wr_account.records, relaxed) && account_held() < MIB);
    wr_decay_take_pending();
    pass_time(1000);
    REQUIRE(!wr_decay_take_pending());
    sleeper_end(&sleeper);
}

CHILD_TEST(free_pages_inside_sparse_spans_go_and_live_blocks_stay)
{
    enum { BLOCKS = 16384, SIZE = 1024 };
    static char *blocks[BLOCKS];
    if (getpagesize() > 4096) return;
    for (size_t i = 0; i < BLOCKS; i++) blocks[i] = memset(weir_malloc(SIZE), 7, SIZE);
    for (size_t i = 0; i < BLOCKS; i++)
        if ((uintptr_t)blocks[i] % (64 * KIB) != 5 * SIZE) weir_free(blocks[i]);
    pass_time(4500);
    size_t resident = 0;
    for (size_t i = 0; i < BLOCKS; i++) {
        resident += resident_in((uintptr_t)blocks[i], SIZE) > 0;
        if ((uintptr_t)blocks[i] % (64 * KIB) == 5 * SIZE)
            REQUIRE(all_bytes_are(blocks[i], SIZE, 7));
    }
    REQUIRE(resident == BLOCKS / 16);
}

CHILD_TEST(whole_huge_pages_go_before_parts_of_one)
{
    void *whole = memset(weir_aligned_alloc(2 * MIB, 2 * MIB), 1, 2 * MIB);
    void *part = memset(weir_malloc(MIB), 1, MIB);
    REQUIRE(weir_malloc(MIB));
    uintptr_t whole_start = (uintptr_t)whole, part_start = (uintptr_t)part;
    weir_free(part);
    weir_free(whole);
    while (resident_in(whole_start, 2 * MIB) > 0) pass_time(50);
    REQUIRE(resident_in(part_start, MIB) == MIB);
    pass_time(1000);
    REQUIRE(resident_in(part_start, MIB) == 0);
}

static void steady_round(void)
{
    static const size_t sizes[] = {100, 20 * KIB, 3 * MIB, 40 * MIB};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) free_chain(build_chain(2 * MIB, sizes[i]));
    pass_time(200);
}

CHILD_TEST(a_steady_load_of_every_tier_makes_no_memory_calls)
{
    /* After a move to another CPU, the idle batches of the first would rightly be purged. */
    wr_seam.cpu = one_cpu;
    for (int round = 0; round < 25; round++) steady_round();
    wr_seam.before_syscall = count_calls;
    for (int round = 0; round < 25; round++) steady_round();
    REQUIRE(memory_calls == 0);
}

CHILD_TEST(a_giant_block_goes_at_once_unless_such_blocks_are_being_reused)
{
    size_t held = account_held();
    weir_free(weir_malloc(100 * MIB));
    REQUIRE(account_held() < held + MIB);
    weir_free(weir_malloc(100 * MIB));
    REQUIRE(account_held() >= 100 * MIB);
    pass_time(2600);
    REQUIRE(account_held() < held + MIB);
}

CHILD_TEST(without_a_scavenger_slow_paths_purge_in_bounded_slices)
{
    free_chain(build_chain(100 * MIB, 4 * MIB));
    clock_ms += 3000;
    size_t calls = 0;
    for (size_t held = account_held(); held > 8 * MIB; held = account_held()) {
        REQUIRE(weir_calloc(1, 8 * KIB) && ++calls < 100);
        REQUIRE(account_held() + 17 * MIB > held);
    }
    REQUIRE(calls >= 6);
}

CHILD_TEST(the_delay_can_be_changed_or_turned_off)
{
    wr_option_set(OPTION_PURGE_DELAY, PURGE_NEVER);
    free_chain(build_chain(16 * MIB, 4 * MIB));
    pass_time(60000);
    REQUIRE(account_held() >= 16 * MIB);
    free_chain(build_chain(16 * MIB, 4 * MIB));
    wr_option_set(OPTION_PURGE_DELAY, 100);
    pass_time(300);
    REQUIRE(account_held() < MIB);
}

static void lay_out_cgroup(const char *limit)
{
    tree_write("/proc/self/cgroup", "0::/service\n");
    tree_write("/proc/self/mountinfo", "42 32 0:39 / /sys/fs/cgroup rw - cgroup2 cgroup2 rw\n");
    tree_write("/sys/fs/cgroup/service/memory.current", "950000000\n");
    tree_write("/sys/fs/cgroup/service/memory.max", limit);
}

static uint64_t ms_until_purged(void)
{
    free_chain(build_chain(16 * MIB, 4 * MIB));
    uint64_t start = clock_ms;
    while (account_held() > 20 * MIB) pass_time(50);
    return clock_ms - start;
}

CHILD_TEST(memory_goes_sooner_as_the_cgroups_limit_comes_near)
{
    REQUIRE(weir_malloc(16 * MIB));
    lay_out_cgroup("max\n");
    REQUIRE(ms_until_purged() >= 2000);
    lay_out_cgroup("1180000000\n");
    pass_time(2600);
    uint64_t at_80_percent = ms_until_purged();
    REQUIRE(at_80_percent >= 800 && at_80_percent < 1600);
    lay_out_cgroup("1000000000\n");
    pass_time(500);
    REQUIRE(ms_until_purged() <= 100);
    lay_out_cgroup("max\n");
    pass_time(500);
    REQUIRE(ms_until_purged() >= 2000);
}

static int require_a_memory_call(const struct site *site)
{
    static const char *const allowed[] = {"mmap", "munmap", "madvise", "futex_compare"};
    bool found = false;
    for (size_t i = 0; i < COUNT_OF(allowed); i++) found |= !strcmp(site->operation, allowed[i]);
    REQUIRE(found);
    return 0;
}

CHILD_TEST(near_the_limit_read_at_the_start_growth_purges_without_a_tick_or_a_file)
{
    void *holes[32];
    lay_out_cgroup("80000000\n");
    wr_pressure_start(wr_cgroup_lowest_limit());
    weir_free(weir_malloc(1));
    wr_seam.before_syscall = require_a_memory_call;
    for (size_t i = 0; i < COUNT_OF(holes); i++) {
        holes[i] = weir_malloc(MIB);
        REQUIRE(weir_malloc(MIB));
    }
    for (size_t i = 0; i < COUNT_OF(holes); i++) weir_free(holes[i]);
    size_t held = account_held();
    for (int i = 0; i < 16; i++) REQUIRE(weir_malloc(2 * MIB));
    REQUIRE(account_held() < held + 16 * MIB);
}

CHILD_TEST(file_cache_is_no_pressure_however_active)
{
    REQUIRE(weir_malloc(16 * MIB));
    lay_out_cgroup("1000000000\n");
    tree_write("/sys/fs/cgroup/service/memory.stat", "active_file 900000000\ninactive_file 0\n");
    pass_time(2600);
    uint64_t ms = ms_until_purged();
    tree_write("/sys/fs/cgroup/service/memory.stat", "");
    REQUIRE(ms >= 2000);
}

/* ---- One thread, whose calls would never leave its cache ---- */

static size_t slow_paths;

static void count_slow_paths(const struct site *site, const void *address)
{
    slow_paths += site->kind == SITE_RMW && address == &wr_thread_cache->state;
}

/* Returns how many slow paths it took. */
static size_t serve_requests(size_t count, uint64_t ms_apart)
{
    slow_paths = 0;
    wr_seam.before_atomic = count_slow_paths;
    for (; count > 0; count--, clock_ms += ms_apart) weir_free(weir_malloc(100));
    wr_seam.before_atomic = NULL;
    return slow_paths;
}

static size_t block_bytes;

static void free_much_and_serve_lightly(void)
{
    void *chain = build_chain(64 * MIB, block_bytes);
    serve_requests(10, 0);
    free_chain(chain);
    REQUIRE(serve_requests(800, 10) > 0 && account_held() < 4 * MIB);
    serve_requests(400, 10);
    /* What is left is the odd free that a bin screens, as it does in any heap. */
    REQUIRE(serve_requests(5000, 10) < 100);
}

TEST(light_traffic_gives_back_what_was_freed_and_then_costs_nothing)
{
    for (block_bytes = 64; block_bytes <= 16 * MIB; block_bytes *= 64)
        assert_int_equal(run_in_child(free_much_and_serve_lightly).status, 0);
}

CHILD_TEST(heavy_traffic_is_recalled_a_bounded_number_of_times)
{
    void *later = build_chain(32 * MIB, 16 * MIB);
    free_chain(build_chain(64 * MIB, KIB));
    REQUIRE(serve_requests(1000000, 0) < 10000);
    /* It has spent all that time has earned, and yet is not lost if it frees and turns quiet. */
    free_chain(later);
    serve_requests(800, 10);
    REQUIRE(account_held() < 4 * MIB);
}

/* ---- Growth ---- */

static size_t resident_bytes(void)
{
    uint64_t bytes = 0;
    REQUIRE(weir_stat("resident_bytes", &bytes) == 0);
    return bytes;
}

CHILD_TEST(growth_is_offset_by_the_free_pages_of_sparse_spans)
{
    if (getpagesize() > 4096) return;
    for (size_t size = 2 * KIB; size <= 16 * KIB; size *= 2)
        for (void **block = build_chain(96 * MIB, size), **next; block; block = next) {
            next = *block;
            if ((uintptr_t)block % (64 * KIB)) weir_free(block);
        }
    /* 384 MiB of spans, with 21 in the kernel pages of the survivors. */
    REQUIRE(resident_bytes() < 160 * MIB);
}

static void leave_holes(void)
{
    void *holes[128];
    for (size_t i = 0; i < COUNT_OF(holes); i++) {
        holes[i] = weir_malloc(MIB);
        REQUIRE(weir_malloc(MIB));
    }
    for (size_t i = 0; i < COUNT_OF(holes); i++) weir_free(holes[i]);
}

CHILD_TEST(growth_is_offset_by_dirty_runs_that_do_not_fit)
{
    leave_holes();
    size_t held = account_held();
    for (int i = 0; i < 32; i++) REQUIRE(weir_malloc(3 * MIB));
    REQUIRE(account_held() < held + 24 * MIB);
}

CHILD_TEST(so_is_a_giant_block)
{
    leave_holes();
    size_t held = account_held();
    REQUIRE(weir_malloc(96 * MIB) && account_held() < held + 8 * MIB);
}

CHILD_TEST(a_kept_mapping_makes_way_for_one_of_another_size)
{
    for (int i = 0; i < 2; i++) weir_free(weir_malloc(40 * MIB));
    REQUIRE(account_held() >= 40 * MIB);
    REQUIRE(weir_malloc(90 * MIB) && account_held() < 92 * MIB);
}

CHILD_TEST(a_load_that_swings_between_sizes_soon_stops_giving_back)
{
    for (int round = 0; round < 120; round++) {
        if (round == 100) wr_seam.before_syscall = count_calls;
        weir_free(weir_malloc(40 * MIB));
        weir_free(weir_malloc(160 * MIB));
        void *blocks[12];
        for (size_t i = 0; i < COUNT_OF(blocks); i++) blocks[i] = weir_malloc((1 + i) * MIB);
        for (size_t i = 0; i < COUNT_OF(blocks); i++) weir_free(blocks[i]);
    }
    REQUIRE(memory_calls == 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(free_memory_stays_for_the_delay_and_then_goes),
        cmocka_unit_test(an_allocation_does_not_fail_because_its_room_is_being_purged),
        cmocka_unit_test(a_sleeping_threads_burst_decays_and_then_nothing_is_pending),
        cmocka_unit_test(free_pages_inside_sparse_spans_go_and_live_blocks_stay),
        cmocka_unit_test(whole_huge_pages_go_before_parts_of_one),
        cmocka_unit_test(a_steady_load_of_every_tier_makes_no_memory_calls),
        cmocka_unit_test(a_giant_block_goes_at_once_unless_such_blocks_are_being_reused),
        cmocka_unit_test(without_a_scavenger_slow_paths_purge_in_bounded_slices),
        cmocka_unit_test(the_delay_can_be_changed_or_turned_off),
        cmocka_unit_test(memory_goes_sooner_as_the_cgroups_limit_comes_near),
        cmocka_unit_test(near_the_limit_read_at_the_start_growth_purges_without_a_tick_or_a_file),
        cmocka_unit_test(file_cache_is_no_pressure_however_active),
        cmocka_unit_test(light_traffic_gives_back_what_was_freed_and_then_costs_nothing),
        cmocka_unit_test(heavy_traffic_is_recalled_a_bounded_number_of_times),
        cmocka_unit_test(growth_is_offset_by_the_free_pages_of_sparse_spans),
        cmocka_unit_test(growth_is_offset_by_dirty_runs_that_do_not_fit),
        cmocka_unit_test(so_is_a_giant_block),
        cmocka_unit_test(a_kept_mapping_makes_way_for_one_of_another_size),
        cmocka_unit_test(a_load_that_swings_between_sizes_soon_stops_giving_back),
    };
    wr_seam.now_ms = fake_clock;
    wr_option_set(OPTION_BACKGROUND, false);
    return cmocka_run_group_tests(tests, tree_create, tree_remove);
}
