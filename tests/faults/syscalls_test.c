/* Fails the Nth system call of one kind, for every N that a workload reaches: once, and then from N
 * on. Each trial is a child of a process that has never called weir, so the first mappings of every
 * record are among the calls. */
#include "check/checked.h"
#include "config/options.h"
#include "faults/child.h"
#include "faults/workload.h"
#include "support/heap_check.h"
#include "support/test.h"

#include <errno.h>
#include <sys/prctl.h>

enum { NEVER_REACHED = 3 };

static struct {
    const char *call;
    int error;
    size_t first;
    bool persists;
    size_t seen;
} fault;

static int inject(const struct site *site)
{
    if (strcmp(site->operation, fault.call) != 0) return 0;
    size_t index = fault.seen++;
    return index == fault.first || (fault.persists && index > fault.first) ? fault.error : 0;
}

/* Decay would make the sequence of calls depend on the machine's load. */
static uint64_t frozen_clock(void)
{
    return 1000;
}

static size_t address_space(void)
{
    char text[64] = "";
    int file = open("/proc/self/statm", O_RDONLY);
    REQUIRE(file >= 0 && read(file, text, sizeof text - 1) > 0);
    close(file);
    return strtoul(text, NULL, 10) * (size_t)getpagesize();
}

static void expect_empty_heap(void)
{
    weir_trim();
    REQUIRE(heap_live_blocks() == 0);
    REQUIRE(statistic("held_bytes") == statistic("metadata_bytes"));
}

static void trial(void)
{
    wr_option_set(OPTION_BACKGROUND, false);
    wr_seam.now_ms = frozen_clock;
    size_t unknown_before = address_space() - statistic("mapped_bytes");

    wr_seam.before_syscall = inject;
    size_t failures = workload_run();
    wr_seam.before_syscall = NULL;
    if (fault.seen <= fault.first) _exit(NEVER_REACHED);
    /* weir has another way to do the work of any call but mmap. */
    REQUIRE(failures == 0 || strcmp(fault.call, "mmap") == 0);
    expect_empty_heap();

    REQUIRE(workload_run() == 0);
    expect_empty_heap();
    /* What munmap refuses to take is lost, as addresses only. The slack is for the stack. */
    size_t unknown = address_space() - statistic("mapped_bytes");
    REQUIRE(!ADDRESS_SPACE_IS_OURS || strcmp(fault.call, "munmap") == 0 ||
            unknown <= unknown_before + 256 * KIB);
    _exit(0);
}

static void fail_each(const char *call, int error)
{
    fault.call = call;
    fault.error = error;
    for (fault.first = 0;; fault.first++) {
        for (int persists = 0; persists < 2; persists++) {
            fault.persists = persists;
            struct outcome outcome = child_run(trial);
            if (outcome.status == NEVER_REACHED) {
                print_message("failed each of %zu calls of %s\n", fault.first, call);
                assert_true(fault.first > 0);
                return;
            }
            if (outcome.status != 0)
                fail_msg("%s number %zu%s: the child ended with %d:\n%s", call, fault.first,
                         persists ? " and all later ones" : "", outcome.status, outcome.errors);
        }
    }
}

TEST(any_mmap_may_fail)
{
    fail_each("mmap", ENOMEM);
}

TEST(any_munmap_may_fail)
{
    fail_each("munmap", ENOMEM);
}

TEST(any_mremap_may_fail)
{
    if (WEIR_TSAN || WEIR_CHECKED) skip(); /* these builds copy instead */
    fail_each("mremap", ENOMEM);
}

TEST(any_madvise_may_fail)
{
    fail_each("madvise", EINVAL);
}

int main(void)
{
    /* weir makes the same calls, but each touch of a block zeroes 2 MiB no longer. */
    (void)prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_mmap_may_fail),
        cmocka_unit_test(any_munmap_may_fail),
        cmocka_unit_test(any_mremap_may_fail),
        cmocka_unit_test(any_madvise_may_fail),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
