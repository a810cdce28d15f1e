/* What mallctl()'s names do to weir, and that its figures are weir's. */
#include "jemalloc/control.h"

#include <dirent.h>
#include <weir/weir.h>

static uint64_t weir_figure(const char *name)
{
    uint64_t value;
    REQUIRE(weir_stat(name, &value) == 0);
    return value;
}

static uintptr_t free_a_used_block(void)
{
    void *block = memset(mallocx(8 * MIB, 0), 1, 8 * MIB);
    uintptr_t address = (uintptr_t)block;
    dallocx(block, 0);
    return address;
}

static bool is_kept(uintptr_t address)
{
    return resident_in(address, 8 * MIB) > 0;
}

CHILD_TEST(the_totals_are_weirs_even_before_the_first_epoch)
{
    for (size_t size = 1; size < 40 * MIB; size *= 3) REQUIRE(mallocx(size, 0));
    free_a_used_block();
    size_t allocated, page = (size_t)getpagesize();
    REQUIRE(GET("stats.allocated", allocated) == 0 && allocated == weir_figure("live_bytes"));
    size_t active = allocated + weir_figure("cached_bytes") + weir_figure("spare_bytes");
    size_t metadata = weir_figure("metadata_bytes"), resident = fresh_figure("stats.resident");
    REQUIRE(fresh_figure("stats.active") - active < page);
    REQUIRE(fresh_figure("stats.metadata") == metadata);
    REQUIRE(fresh_figure("stats.mapped") - active - metadata < page);
    REQUIRE(resident - weir_figure("held_bytes") < 2 * page && resident >= active + 8 * MIB);
    REQUIRE(fresh_figure("stats.retained") == weir_figure("mapped_bytes") - resident);
}

TEST(what_weir_cannot_count_or_do_is_enoent)
{
    const char *names[] = {"thread.allocated",    "thread.allocatedp", "thread.deallocated",
                           "thread.deallocatedp", "thread.peak.read",  "thread.arena",
                           "arena.0.reset",       "opt.narenas",       "stats.arenas.0.pdirty"};
    for (size_t i = 0; i < sizeof names / sizeof *names; i++)
        if (ACT(names[i]) != ENOENT) fail_msg("%s", names[i]);
    assert_int_equal(SET("tcache.flush", unsigned, 5), EFAULT);
    assert_int_equal(SET("tcache.destroy", unsigned, UINT32_MAX), EFAULT);
}

CHILD_TEST(a_purge_gives_back_at_once_and_decay_only_what_is_due)
{
    REQUIRE(SET("arenas.dirty_decay_ms", ssize_t, 3600 * 1000) == 0);
    uintptr_t address = free_a_used_block();
    REQUIRE(ACT("arena.0.decay") == 0 && is_kept(address));
    REQUIRE(ACT("arena.0.purge") == 0 && !is_kept(address));

    REQUIRE(SET("arenas.dirty_decay_ms", ssize_t, 50) == 0);
    address = free_a_used_block();
    usleep(200 * 1000);
    REQUIRE(ACT("arena.4096.decay") == 0 && !is_kept(address));
}

CHILD_TEST(a_new_decay_time_purges_unless_it_is_never)
{
    REQUIRE(SET("arena.0.dirty_decay_ms", ssize_t, -1) == 0);
    uintptr_t address = free_a_used_block();
    REQUIRE(SET("arena.0.dirty_decay_ms", ssize_t, -1) == 0);
    REQUIRE(ACT("arena.0.decay") == 0 && is_kept(address));
    REQUIRE(SET("arena.0.dirty_decay_ms", ssize_t, 5000) == 0 && !is_kept(address));
}

CHILD_TEST(a_hint_that_weir_does_not_follow_reads_back_as_the_truth)
{
    unsigned arena = new_arena();
    ssize_t time;
    REQUIRE(SET("arenas.dirty_decay_ms", ssize_t, 700) == 0);
    REQUIRE(SET(of_arena(arena, "dirty_decay_ms"), ssize_t, 0) == 0);
    REQUIRE(GET(of_arena(arena, "dirty_decay_ms"), time) == 0 && time == 700);
    REQUIRE(SET(of_arena(arena, "muzzy_decay_ms"), ssize_t, 900) == 0);
    REQUIRE(GET(of_arena(arena, "muzzy_decay_ms"), time) == 0 && time == 0);
    bool enabled;
    REQUIRE(SET("thread.tcache.enabled", bool, false) == 0);
    REQUIRE(GET("thread.tcache.enabled", enabled) == 0 && enabled);
}

static void fill_the_cache(void)
{
    dallocx(mallocx(3000, 0), 0);
    REQUIRE(weir_figure("class.3072.cached_bytes") > 0);
}

CHILD_TEST(each_way_of_flushing_empties_the_threads_cache)
{
    unsigned cache;
    REQUIRE(GET("tcache.create", cache) == 0);
    for (int way = 0; way < 5; way++) {
        fill_the_cache();
        REQUIRE((way == 0   ? ACT("thread.tcache.flush")
                 : way == 1 ? ACT("thread.idle")
                 : way == 2 ? SET("thread.tcache.enabled", bool, false)
                 : way == 3 ? SET("tcache.flush", unsigned, cache)
                            : SET("tcache.destroy", unsigned, cache)) == 0);
        REQUIRE(weir_figure("class.3072.cached_bytes") == 0);
    }
}

CHILD_TEST(cache_numbers_end_where_the_flags_do)
{
    unsigned cache, last = 0;
    while (GET("tcache.create", cache) == 0) last = cache;
    REQUIRE(MALLOCX_TCACHE(last) == MALLOCX_ARENA(0) - MALLOCX_TCACHE_NONE);
    REQUIRE(GET("tcache.create", cache) == EFAULT);
}

static bool has_scavenger(void)
{
    bool found = false;
    DIR *tasks = opendir("/proc/self/task");
    for (struct dirent *task; (task = readdir(tasks));) {
        char path[300], name[32] = "";
        snprintf(path, sizeof path, "/proc/self/task/%s/comm", task->d_name);
        int file = open(path, O_RDONLY);
        if (file < 0) continue;
        found |= read(file, name, sizeof name - 1) > 0 && strcmp(name, "weir-scavenger\n") == 0;
        close(file);
    }
    closedir(tasks);
    return found;
}

static void *sleep_for_ever(void *unused)
{
    for (;;) pause();
    return unused;
}

CHILD_TEST(the_background_thread_stops_and_starts_before_the_call_returns)
{
    start_thread(sleep_for_ever, NULL);
    for (int round = 0; round < 3; round++) {
        bool on;
        REQUIRE(has_scavenger() && GET("background_thread", on) == 0 && on);
        REQUIRE(SET("background_thread", bool, false) == 0);
        REQUIRE(!has_scavenger() && GET("background_thread", on) == 0 && !on);
        REQUIRE(SET("background_thread", bool, true) == 0);
    }
}

CHILD_TEST(a_decay_time_after_never_brings_the_background_thread)
{
    REQUIRE(SET("arenas.dirty_decay_ms", ssize_t, -1) == 0);
    start_thread(sleep_for_ever, NULL);
    REQUIRE(!has_scavenger());
    REQUIRE(SET("arenas.dirty_decay_ms", ssize_t, 10) == 0 && has_scavenger());
    for (uintptr_t address = free_a_used_block(); is_kept(address);) usleep(1000);
}

CHILD_TEST(at_the_limit_calls_fail_cleanly_and_the_report_is_whole)
{
    char *block = memset(mallocx(4 * MIB, MALLOCX_ALIGN(4096)), 3, 4 * MIB);
    weir_set_limit(1);
    int flags[] = {0, MALLOCX_ZERO, MALLOCX_ALIGN(4096), MALLOCX_ALIGN(4096) | MALLOCX_ZERO};
    for (size_t i = 0; i < sizeof flags / sizeof *flags; i++) {
        REQUIRE(!mallocx(MIB, flags[i]) && errno == ENOMEM);
        REQUIRE(!rallocx(block, 5 * MIB, flags[i]) && !rallocx(block, 50 * MIB, flags[i]));
    }
    REQUIRE(rallocx(block, MIB, MALLOCX_ALIGN(4096)) == block && all_bytes_are(block, MIB, 3));
    static struct collected report;
    malloc_stats_print(collect, &report, "");
    REQUIRE(strstr(report.text, "weir: statistics of"));
}

CHILD_TEST(a_large_zeroed_block_takes_no_memory_until_it_is_used)
{
    char *aligned = mallocx(64 * MIB, MALLOCX_ZERO | MALLOCX_ALIGN(4096));
    char *grown = rallocx(mallocx(100, 0), 64 * MIB, MALLOCX_ZERO);
    REQUIRE(resident_in((uintptr_t)aligned, 64 * MIB) <= 2 * MIB);
    REQUIRE(resident_in((uintptr_t)grown, 64 * MIB) <= 2 * MIB);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_totals_are_weirs_even_before_the_first_epoch),
        cmocka_unit_test(what_weir_cannot_count_or_do_is_enoent),
        cmocka_unit_test(a_purge_gives_back_at_once_and_decay_only_what_is_due),
        cmocka_unit_test(a_new_decay_time_purges_unless_it_is_never),
        cmocka_unit_test(a_hint_that_weir_does_not_follow_reads_back_as_the_truth),
        cmocka_unit_test(each_way_of_flushing_empties_the_threads_cache),
        cmocka_unit_test(cache_numbers_end_where_the_flags_do),
        cmocka_unit_test(the_background_thread_stops_and_starts_before_the_call_returns),
        cmocka_unit_test(a_decay_time_after_never_brings_the_background_thread),
        cmocka_unit_test(at_the_limit_calls_fail_cleanly_and_the_report_is_whole),
        cmocka_unit_test(a_large_zeroed_block_takes_no_memory_until_it_is_used),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
