/* What jemalloc's manual promises of mallctl() and malloc_stats_print(). */
#include "jemalloc/control.h"

TEST(a_name_that_is_unknown_or_not_a_leaf_is_enoent)
{
    /* clang-format off */
    const char *names[] = {"", ".", "nothing", "stats", "stats.", ".epoch", "epoch.", "epoch.0",
                           "stats.allocated.more", "stats..allocated", "arena", "arena.0",
                           "arena.purge", "arena.-1.purge", "arena.x.purge", "arena.4000.purge",
                           "arena.0.purge.now", "arena.99999999999999999999.purge",
                           "thread.tcache"};
    /* clang-format on */
    for (size_t i = 0; i < sizeof names / sizeof *names; i++)
        if (ACT(names[i]) != ENOENT) fail_msg("'%s'", names[i]);
}

TEST(a_forbidden_read_or_write_is_eperm)
{
    size_t value;
    assert_int_equal(SET("stats.allocated", size_t, 0), EPERM);
    assert_int_equal(mallctl("stats.allocated", NULL, NULL, NULL, 1), EPERM);
    assert_int_equal(SET("arenas.narenas", unsigned, 1), EPERM);
    assert_int_equal(SET("arena.0.purge", size_t, 0), EPERM);
    assert_int_equal(GET("arena.0.purge", value), EPERM);
    assert_int_equal(GET("thread.tcache.flush", value), EPERM);
    assert_int_equal(GET("tcache.flush", value), EPERM);
}

TEST(a_buffer_of_the_wrong_size_is_einval_and_gets_what_fits)
{
    unsigned count;
    assert_int_equal(GET("arenas.narenas", count), 0);
    for (size_t given = 0; given <= 2 * sizeof count; given++) {
        unsigned char buffer[2 * sizeof count];
        memset(buffer, 0xee, sizeof buffer);
        size_t size = given;
        assert_int_equal(mallctl("arenas.narenas", buffer, &size, NULL, 0),
                         given == sizeof count ? 0 : EINVAL);
        assert_int_equal(size, given < sizeof count ? given : sizeof count);
        assert_memory_equal(buffer, &count, size);
        assert_true(all_bytes_are(buffer + size, sizeof buffer - size, 0xee));
    }
    assert_int_equal(SET("epoch", uint32_t, 1), EINVAL);
    assert_int_equal(SET("background_thread", int, 1), EINVAL);
    assert_int_equal(SET("arena.0.dirty_decay_ms", int, 1), EINVAL);
    assert_int_equal(SET("tcache.flush", size_t, 0), EINVAL);
    assert_int_equal(ACT("tcache.flush"), EINVAL);
}

TEST(nothing_is_created_without_room_for_its_number)
{
    unsigned arena = new_arena();
    const char *names[] = {"arenas.create", "tcache.create"};
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        size_t number = 77, size = sizeof number;
        assert_int_equal(mallctl(names[i], &number, &size, NULL, 0), EINVAL);
        assert_true(number == 77 && size == 0);
    }
    assert_int_equal(new_arena(), arena + 1);
}

TEST(a_mib_names_what_its_name_does_and_its_index_can_be_changed)
{
    size_t mib[8], depth = 8, bytes, expected = fresh_figure("stats.active");
    assert_int_equal(mallctlnametomib("stats.active", mib, &depth), 0);
    assert_int_equal(depth, 2);
    assert_int_equal(mallctlbymib(mib, 2, &bytes, &(size_t){sizeof bytes}, NULL, 0), 0);
    assert_int_equal(bytes, expected);
    assert_int_equal(mallctlbymib(mib, 1, NULL, NULL, NULL, 0), ENOENT);
    mib[1] = 1000;
    assert_int_equal(mallctlbymib(mib, 2, NULL, NULL, NULL, 0), ENOENT);

    depth = 8;
    assert_int_equal(mallctlnametomib("stats.nothing", mib, &depth), ENOENT);
    depth = 8;
    assert_int_equal(mallctlnametomib("arena.0.destroy", mib, &depth), 0);
    assert_true(depth == 3 && mib[1] == 0);
    mib[1] = new_arena();
    assert_int_equal(mallctlbymib(mib, 3, NULL, NULL, NULL, 0), 0);
    assert_int_equal(mallctlbymib(mib, 3, NULL, NULL, NULL, 0), EFAULT);
}

TEST(a_short_mib_gets_the_start_of_the_name)
{
    size_t whole[3], part[3] = {77, 77, 77}, depth = 2;
    assert_int_equal(mallctlnametomib("arena.4096.purge", whole, &(size_t){3}), 0);
    assert_int_equal(mallctlnametomib("arena.4096.purge", part, &depth), 0);
    assert_true(depth == 2 && part[0] == whole[0] && part[1] == 4096 && part[2] == 77);
}

TEST(figures_change_with_the_epoch_and_only_then)
{
    size_t before = fresh_figure("stats.allocated"), stale;
    uint64_t first, next = 1;
    assert_int_equal(GET("epoch", first), 0);
    void *block = mallocx(40 * MIB, 0);
    assert_int_equal(GET("stats.allocated", stale), 0);
    assert_int_equal(stale, before);
    assert_int_equal(mallctl("epoch", &next, &(size_t){sizeof next}, &next, sizeof next), 0);
    assert_int_equal(next, first + 1);

    size_t allocated, active, metadata, resident, mapped;
    assert_int_equal(GET("stats.allocated", allocated), 0);
    assert_int_equal(GET("stats.active", active), 0);
    assert_int_equal(GET("stats.metadata", metadata), 0);
    assert_int_equal(GET("stats.resident", resident), 0);
    assert_int_equal(GET("stats.mapped", mapped), 0);
    assert_in_range(allocated - before, 40 * MIB, 43 * MIB);
    assert_true(allocated <= active && active < resident && active < mapped && metadata > 0);
    assert_int_equal((active | resident) % (size_t)getpagesize(), 0);
    dallocx(block, 0);
}

TEST(destroying_an_arena_frees_its_blocks_and_its_index)
{
    unsigned arena = new_arena(), count;
    assert_int_equal(GET("arenas.narenas", count), 0);
    assert_true(arena < count);
    char *other = strcpy(mallocx(1000, 0), "whole");
    for (int i = 0; i < 10000; i++) assert_non_null(mallocx(1000, in_arena(arena)));
    assert_int_equal(ACT("arena.0.purge"), 0);
    size_t before = fresh_figure("stats.allocated");
    assert_int_equal(ACT(of_arena(arena, "destroy")), 0);
    assert_int_equal(ACT("arena.0.purge"), 0); /* ends the checked build's quarantine */
    assert_true(fresh_figure("stats.allocated") <= before - 10000 * 1000);
    assert_string_equal(other, "whole");

    assert_int_equal(ACT(of_arena(arena, "destroy")), EFAULT);
    assert_int_equal(SET(of_arena(arena, "dirty_decay_ms"), ssize_t, 0), EFAULT);
    assert_int_equal(ACT("arena.0.destroy"), EFAULT);
    assert_int_equal(ACT("arena.4096.destroy"), EFAULT);
    assert_int_equal(new_arena(), arena);
}

TEST(all_arenas_have_two_indices)
{
    unsigned count;
    assert_int_equal(GET("arenas.narenas", count), 0);
    assert_int_equal(ACT(of_arena(count, "purge")), 0);
    assert_int_equal(ACT(of_arena(MALLCTL_ARENAS_ALL, "purge")), 0);
    assert_int_equal(ACT(of_arena(MALLCTL_ARENAS_ALL, "decay")), 0);
    assert_int_equal(ACT(of_arena(count + 1, "purge")), ENOENT);
}

TEST(a_decay_time_gives_the_old_value_and_refuses_nonsense)
{
    const char *names[] = {"arena.0.dirty_decay_ms", "arenas.dirty_decay_ms"};
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        ssize_t old, time = -1;
        assert_int_equal(SET(names[i], ssize_t, 1234), 0);
        assert_int_equal(mallctl(names[i], &old, &(size_t){sizeof old}, &time, sizeof time), 0);
        assert_int_equal(old, 1234);
        assert_int_equal(SET(names[i], ssize_t, -2), EFAULT);
        assert_int_equal(SET(names[i], ssize_t, INT64_MAX), EFAULT);
        assert_int_equal(GET(names[i], time), 0);
        assert_int_equal(time, -1);
    }
    assert_int_equal(SET("arena.0.muzzy_decay_ms", ssize_t, 0), 0);
    assert_int_equal(SET("arena.0.muzzy_decay_ms", ssize_t, -2), EFAULT);
}

TEST(a_destroyed_cache_gives_its_number_back)
{
    unsigned first, second, third;
    assert_int_equal(GET("tcache.create", first), 0);
    assert_int_equal(GET("tcache.create", second), 0);
    assert_int_not_equal(first, second);
    assert_int_equal(SET("tcache.flush", unsigned, first), 0);
    assert_int_equal(SET("tcache.destroy", unsigned, first), 0);
    assert_int_equal(GET("tcache.create", third), 0);
    assert_int_equal(third, first);
}

TEST(there_is_a_version_and_no_profile_unless_asked_for)
{
    const char *version;
    assert_int_equal(GET("version", version), 0);
    assert_memory_equal(version, "5.", 2);
    assert_int_equal(SET("prof.dump", const char *, "/dev/null"), ENOENT);
}

TEST(statistics_go_to_the_callback_or_else_to_malloc_message)
{
    static struct collected whole, brief;
    malloc_stats_print(collect, &whole, NULL);
    assert_true(strstr(whole.text, "Version: ") && strstr(whole.text, "Allocated: "));
    malloc_message = collect;
    malloc_stats_print(NULL, &brief, "g?");
    malloc_message = NULL;
    assert_true(!strstr(brief.text, "Version: ") && strstr(brief.text, "Allocated: "));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_name_that_is_unknown_or_not_a_leaf_is_enoent),
        cmocka_unit_test(a_forbidden_read_or_write_is_eperm),
        cmocka_unit_test(a_buffer_of_the_wrong_size_is_einval_and_gets_what_fits),
        cmocka_unit_test(nothing_is_created_without_room_for_its_number),
        cmocka_unit_test(a_mib_names_what_its_name_does_and_its_index_can_be_changed),
        cmocka_unit_test(a_short_mib_gets_the_start_of_the_name),
        cmocka_unit_test(figures_change_with_the_epoch_and_only_then),
        cmocka_unit_test(destroying_an_arena_frees_its_blocks_and_its_index),
        cmocka_unit_test(all_arenas_have_two_indices),
        cmocka_unit_test(a_decay_time_gives_the_old_value_and_refuses_nonsense),
        cmocka_unit_test(a_destroyed_cache_gives_its_number_back),
        cmocka_unit_test(there_is_a_version_and_no_profile_unless_asked_for),
        cmocka_unit_test(statistics_go_to_the_callback_or_else_to_malloc_message),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
