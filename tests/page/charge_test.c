/* What the kernel charges to a control group, which RSS can understate: a huge page that is purged
 * in part leaves RSS, and stays charged until it is split. Each case runs in a new group below the
 * test's own. */
#include "faults/child.h"
#include "page/kernel_figures.h"
#include "support/chain.h"
#include "support/sleeper.h"

#include <errno.h>
#include <limits.h>
#include <sys/stat.h>

#define HEAP_BYTES (256 * MIB)

/* The kernel's own records, and what it charges ahead for each CPU. */
#define SLACK_BYTES (12 * MIB)

static char group[PATH_MAX], usage_file[PATH_MAX + 32];

static bool make_group(void)
{
    char line[PATH_MAX / 2];
    FILE *list = fopen("/proc/self/cgroup", "r");
    const char *usage = NULL;
    while (list && fgets(line, sizeof line, list)) {
        line[strcspn(line, "\n")] = '\0';
        const char *v1 = strstr(line, ":memory:");
        if (!v1 && (usage || strncmp(line, "0::", 3) != 0)) continue;
        snprintf(group, sizeof group, "/sys/fs/cgroup%s%s/weir-test-%d", v1 ? "/memory" : "",
                 v1 ? v1 + strlen(":memory:") : line + 3, (int)getpid());
        usage = v1 ? "memory.usage_in_bytes" : "memory.current";
    }
    if (list) fclose(list);
    if (!usage || mkdir(group, 0755)) return false;
    snprintf(usage_file, sizeof usage_file, "%s/%s", group, usage);
    if (access(usage_file, R_OK) == 0) return true;
    rmdir(group);
    return false;
}

static size_t charged_before;

static size_t charged_bytes(void)
{
    size_t now = figure_in(usage_file, "");
    return now > charged_before ? now - charged_before : 0;
}

static void enter_group(void)
{
    char path[sizeof usage_file];
    snprintf(path, sizeof path, "%s/cgroup.procs", group);
    int file = open(path, O_WRONLY);
    if (file < 0 || write(file, "0", 1) != 1) _exit(CHILD_SKIPPED);
    close(file);
    charged_before = charged_bytes();
}

/* Leaves one block in each huge page. */
static void build_and_thin_out(size_t size)
{
    for (void **block = build_chain(HEAP_BYTES, size), **next; block; block = next) {
        next = *block;
        if ((uintptr_t)block % (2 * MIB) >= size) weir_free(block);
    }
    REQUIRE(charged_bytes() >= HEAP_BYTES - SLACK_BYTES);
}

TEST_IN_CHILD(free_pages_beside_a_survivor_are_no_longer_charged_after_a_trim)
{
    enter_group();
    build_and_thin_out(4 * KIB);
    weir_trim();
    REQUIRE(charged_bytes() < SLACK_BYTES);
}

TEST_IN_CHILD(nor_are_free_blocks_where_every_span_has_a_survivor)
{
    enter_group();
    for (void **block = build_chain(HEAP_BYTES, 4 * KIB), **next; block; block = next) {
        next = *block;
        if ((uintptr_t)block % (64 * KIB)) weir_free(block);
    }
    weir_trim();
    REQUIRE(charged_bytes() < HEAP_BYTES / 16 * (size_t)getpagesize() / 4096 + SLACK_BYTES);
}

TEST_IN_CHILD(nor_is_the_tail_of_a_block_that_has_shrunk)
{
    enter_group();
    for (int i = 0; i < 32; i++) {
        size_t size = i % 2 ? 8 * MIB : 34 * MIB;
        REQUIRE(weir_realloc(memset(weir_malloc(size), 1, size), 640 * KIB));
    }
    weir_trim();
    REQUIRE(charged_bytes() < 32 * (640 * KIB) + SLACK_BYTES);
}

static void allocate_once(void)
{
    weir_free(weir_malloc(1));
}

TEST_IN_CHILD(an_idle_service_needs_no_trim_for_that)
{
    static struct sleeper second_thread;
    enter_group();
    sleeper_start(&second_thread);
    sleeper_do(&second_thread, allocate_once);
    build_and_thin_out(4 * KIB);
    /* The child's alarm ends this if the charge stays. */
    while (charged_bytes() >= SLACK_BYTES) usleep(50000);
}

TEST_IN_CHILD(refilling_under_the_limit_does_not_take_the_group_past_it)
{
    const size_t limit = HEAP_BYTES + HEAP_BYTES / 10;
    enter_group();
    weir_set_limit(limit);
    build_and_thin_out(4 * KIB);
    size_t refilled = 0;
    for (void *block; (block = weir_malloc(3 * MIB)); refilled += 3 * MIB) {
        memset(block, 1, 3 * MIB);
        REQUIRE(charged_bytes() < limit + SLACK_BYTES);
    }
    REQUIRE(refilled >= HEAP_BYTES);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(free_pages_beside_a_survivor_are_no_longer_charged_after_a_trim),
        cmocka_unit_test(nor_are_free_blocks_where_every_span_has_a_survivor),
        cmocka_unit_test(nor_is_the_tail_of_a_block_that_has_shrunk),
        cmocka_unit_test(an_idle_service_needs_no_trim_for_that),
        cmocka_unit_test(refilling_under_the_limit_does_not_take_the_group_past_it),
    };
    if (!make_group()) {
        printf("skipped: no memory cgroup can be made below this one: %s\n", strerror(errno));
        return CHILD_SKIPPED;
    }
    int failures = cmocka_run_group_tests(tests, NULL, NULL);
    return rmdir(group) == 0 ? failures : 1;
}
