#include "config/cgroup.h"
#include "config/tree.h"
#include "platform/seam.h"
#include "support/test.h"

#include <errno.h>

#define V1 "/sys/fs/cgroup/memory"
#define V2 "/sys/fs/cgroup"
#define V1_MOUNT(subtree) "36 32 0:33 " subtree " " V1 " rw shared:9 - cgroup cgroup rw,memory\n"
#define V2_MOUNT(subtree) "42 32 0:39 " subtree " " V2 " rw - cgroup2 cgroup2 rw,nsdelegate\n"
#define V1_UNLIMITED "9223372036854771712\n"

static void lay_out(const char *groups, const char *mounts)
{
    tree_write("/proc/self/cgroup", groups);
    tree_write("/proc/self/mountinfo", mounts);
}

static struct cgroup_memory finds(uint64_t limit, uint64_t usage)
{
    struct cgroup_memory memory;
    assert_true(wr_cgroup_memory(&memory));
    assert_int_equal(memory.limit, limit);
    assert_int_equal(memory.usage, usage);
    return memory;
}

static void finds_nothing(void)
{
    struct cgroup_memory memory;
    assert_false(wr_cgroup_memory(&memory));
}

TEST(v2_usage_leaves_out_file_cache_even_if_active)
{
    lay_out("0::/a/b\n", V2_MOUNT("/"));
    tree_write(V2 "/a/b/memory.max", "1000\n");
    tree_write(V2 "/a/b/memory.current", "700\n");
    tree_write(V2 "/a/b/memory.stat", "anon 400\nactive_file 120\ninactive_file 80\n");
    finds(1000, 500);
    /* The two files are not read at the same instant. */
    tree_write(V2 "/a/b/memory.current", "150\n");
    finds(1000, 0);
}

TEST(v2_high_counts_when_it_is_lower)
{
    lay_out("0::/a\n", V2_MOUNT("/"));
    tree_write(V2 "/a/memory.max", "1000\n");
    tree_write(V2 "/a/memory.high", "max\n");
    finds(1000, 0);
    tree_write(V2 "/a/memory.high", "800\n");
    finds(800, 0);
}

TEST(v1_wins_on_a_hybrid_system)
{
    lay_out("5:cpu,cpuacct:/other\n4:hugetlb,memory:/a\n0::/b\n",
            "33 32 0:30 / /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu\n" V2_MOUNT("/")
                V1_MOUNT("/"));
    tree_write(V2 "/b/memory.max", "5\n");
    tree_write(V1 "/memory.limit_in_bytes", V1_UNLIMITED);
    tree_write(V1 "/a/memory.limit_in_bytes", "1000\n");
    tree_write(V1 "/a/memory.usage_in_bytes", "700\n");
    tree_write(V1 "/a/memory.stat",
               "inactive_file 1\ntotal_inactive_file 150\ntotal_active_file 50\n");
    finds(1000, 500);
}

TEST(max_and_its_v1_spelling_are_no_limit)
{
    lay_out("0::/a\n", V2_MOUNT("/"));
    tree_write(V2 "/a/memory.max", "max\n");
    finds_nothing();
    lay_out("4:memory:/a\n", V1_MOUNT("/"));
    tree_write(V1 "/a/memory.limit_in_bytes", V1_UNLIMITED);
    finds_nothing();
}

TEST(the_ancestor_with_least_room_is_reported)
{
    lay_out("0::/a/b/c\n", V2_MOUNT("/"));
    tree_write(V2 "/a/b/c/memory.max", "1000\n");
    tree_write(V2 "/a/b/c/memory.current", "100\n");
    tree_write(V2 "/a/b/memory.max", "max\n");
    tree_write(V2 "/a/memory.max", "5000\n");
    tree_write(V2 "/a/memory.current", "4900\n");
    assert_int_equal(finds(5000, 4900).lowest_limit, 1000);
    tree_write(V2 "/a/memory.current", "200\n");
    finds(1000, 100);
}

TEST(a_changed_limit_and_a_move_are_seen)
{
    lay_out("0::/a\n", V2_MOUNT("/"));
    tree_write(V2 "/a/memory.max", "1000\n");
    finds(1000, 0);
    tree_write(V2 "/a/memory.max", "2000");
    finds(2000, 0);
    tree_write(V2 "/b/memory.max", "3000\n");
    tree_write("/proc/self/cgroup", "0::/b\n");
    finds(3000, 0);
}

TEST(a_namespace_has_its_group_at_the_top)
{
    tree_write(V2 "/memory.max", "1000\n");
    lay_out("0::/\n", V2_MOUNT("/"));
    finds(1000, 0);
    /* Mounted before the namespace was made, so the top is an ancestor. */
    lay_out("0::/\n", V2_MOUNT("/../.."));
    finds(1000, 0);
}

TEST(the_limit_of_another_group_is_not_taken)
{
    tree_write(V2 "/memory.max", "1000\n");
    lay_out("0::/../moved\n", V2_MOUNT("/"));
    finds_nothing();
    lay_out("0::/\n", V2_MOUNT("/../sibling"));
    finds_nothing();
    lay_out("0::/docker/abcdef\n", V2_MOUNT("/docker/abc"));
    finds_nothing();
}

TEST(a_container_mounts_only_its_subtree)
{
    lay_out("4:memory:/docker/abc/job\n", V1_MOUNT("/docker/other") V1_MOUNT("/docker/abc"));
    tree_write(V1 "/memory.limit_in_bytes", "2000\n");
    finds(2000, 0);
    tree_write(V1 "/job/memory.limit_in_bytes", "1000\n");
    finds(1000, 0);
}

TEST(v1_reports_the_limit_of_an_ancestor_out_of_sight)
{
    lay_out("4:memory:/pod/container\n", V1_MOUNT("/pod/container"));
    tree_write(V1 "/memory.limit_in_bytes", V1_UNLIMITED);
    tree_write(V1 "/memory.stat", "hierarchical_memory_limit 3000\n");
    finds(3000, 0);
}

TEST(odd_names_and_long_lines_are_survived)
{
    char mounts[8192];
    (void)snprintf(mounts, sizeof mounts, "1 0 0:1 / / rw - overlay overlay lowerdir=%05000d\n%s",
                   0, "2 1 0:2 /a\\134x2db /my\\040groups rw shared:1 master:2 - cgroup2 none rw");
    lay_out("0::/a\\x2db/pod:c d\n", mounts);
    tree_write("/my groups/pod:c d/memory.max", "1000\n");
    finds(1000, 0);
}

TEST(without_proc_the_usual_mounts_are_tried)
{
    finds_nothing();
    tree_write(V1 "/memory.limit_in_bytes", "2000\n");
    finds(2000, 0);
    tree_write(V2 "/memory.max", "1000\n");
    finds(1000, 0);
    tree_write("/proc/self/cgroup", "0::/a\n");
    tree_write(V2 "/a/memory.max", "500\n");
    finds(500, 0);
}

TEST(garbage_is_no_limit)
{
    const char *const garbage[] = {"", "\n", "-1\n", "12abc\n", "99999999999999999999999\n"};
    for (size_t i = 0; i < COUNT_OF(garbage); i++) {
        tree_write(V2 "/memory.max", garbage[i]);
        lay_out("0::/\n", V2_MOUNT("/"));
        finds_nothing();
        lay_out(garbage[i], garbage[i]);
        finds_nothing();
    }
}

static int calls_until_failure;

static int fail_one_call(const struct site *site)
{
    (void)site;
    return calls_until_failure-- == 0 ? EIO : 0;
}

static int lowest_free_descriptor(void)
{
    int descriptor = dup(STDERR_FILENO);
    close(descriptor);
    return descriptor;
}

TEST(a_failed_call_leaks_nothing_and_invents_nothing)
{
    lay_out("0::/a\n", V2_MOUNT("/"));
    tree_write(V2 "/a/memory.max", "1000\n");
    int descriptor = lowest_free_descriptor();
    int call = 0;
    wr_seam.before_syscall = fail_one_call;
    do {
        struct cgroup_memory memory;
        calls_until_failure = call++;
        errno = EDOM;
        bool found = wr_cgroup_memory(&memory);
        assert_int_equal(errno, EDOM);
        if (found) assert_int_equal(memory.limit, 1000);
        assert_int_equal(lowest_free_descriptor(), descriptor);
    } while (calls_until_failure < 0);
    wr_seam.before_syscall = NULL;
    assert_true(call > 6);
}

#define CASE(name) cmocka_unit_test_setup_teardown(name, tree_create, tree_remove)

int main(void)
{
    const struct CMUnitTest tests[] = {
        CASE(v2_usage_leaves_out_file_cache_even_if_active),
        CASE(v2_high_counts_when_it_is_lower),
        CASE(v1_wins_on_a_hybrid_system),
        CASE(max_and_its_v1_spelling_are_no_limit),
        CASE(the_ancestor_with_least_room_is_reported),
        CASE(a_changed_limit_and_a_move_are_seen),
        CASE(a_namespace_has_its_group_at_the_top),
        CASE(the_limit_of_another_group_is_not_taken),
        CASE(a_container_mounts_only_its_subtree),
        CASE(v1_reports_the_limit_of_an_ancestor_out_of_sight),
        CASE(odd_names_and_long_lines_are_survived),
        CASE(without_proc_the_usual_mounts_are_tried),
        CASE(garbage_is_no_limit),
        CASE(a_failed_call_leaks_nothing_and_invents_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
