/* Checks the advice that the kernel has, which holds under every system setting: "hg" invites huge
 * pages, and "nh" keeps out both page faults and khugepaged, also under `always`. */
#include "config/options.h"
#include "page/account.h"
#include "page/kernel_figures.h"
#include "platform/memory.h"
#include "support/chain.h"
#include "upkeep/decay.h"

#include <sys/prctl.h>

static bool has_flag(const void *address, const char *flag)
{
    FILE *smaps = fopen("/proc/self/smaps", "r");
    REQUIRE(smaps);
    bool inside = false, found = false;
    for (char line[512], *end; fgets(line, sizeof line, smaps);) {
        uintptr_t low = strtoull(line, &end, 16);
        if (*end == '-')
            inside = low <= (uintptr_t)address && (uintptr_t)address < strtoull(end + 1, NULL, 16);
        if (inside && strncmp(line, "VmFlags:", 8) == 0) found = strstr(line, flag) != NULL;
    }
    fclose(smaps);
    return found;
}

static size_t count_mappings(void)
{
    FILE *maps = fopen("/proc/self/maps", "r");
    REQUIRE(maps);
    size_t lines = 0;
    for (int c; (c = getc(maps)) != EOF;) lines += c == '\n';
    fclose(maps);
    return lines;
}

static bool madvise_knows_collapse(void)
{
    return wr_os_collapse(NULL, 0);
}

static uint64_t clock_ms = 1000000;

static uint64_t fake_clock(void)
{
    return clock_ms;
}

static void pass_time(uint64_t ms)
{
    for (uint64_t end = clock_ms + ms; clock_ms < end;) {
        clock_ms += 250;
        wr_decay_tick();
        while (wr_decay_step()) {
        }
    }
}

CHILD_TEST(a_small_heap_has_none)
{
    REQUIRE(has_flag(build_chain(1 * MIB, 100), " nh"));
}

CHILD_TEST(a_dense_heap_earns_them)
{
    REQUIRE(has_flag(build_chain(8 * MIB, 100), " hg"));
}

CHILD_TEST(a_heap_that_is_hardly_touched_does_not)
{
    char *block = NULL;
    for (int i = 0; i < 200; i++) *(block = weir_malloc(256 * KIB)) = 1;
    REQUIRE(has_flag(block, " nh"));
}

CHILD_TEST(nor_do_untouched_blocks_beyond_the_region_of_a_dense_heap)
{
    REQUIRE(has_flag(build_chain(8 * MIB, 100), " hg"));
    char *block = NULL;
    for (int i = 0; i < 200; i++) *(block = weir_malloc(256 * KIB)) = 1;
    REQUIRE(has_flag(block, " nh"));
}

CHILD_TEST(dense_large_blocks_earn_them_and_sparse_ones_soon_lose_them)
{
    char *block = NULL;
    for (int i = 0; i < 64; i++) memset(block = weir_malloc(256 * KIB), 1, 256 * KIB);
    REQUIRE(has_flag(block, " hg"));
    for (int i = 0; i < 64; i++) block = weir_malloc(256 * KIB);
    REQUIRE(has_flag(block, " nh"));
}

static size_t small_bytes;

static void follow_small_blocks_with_untouched_ones(void)
{
    char *block = build_chain(small_bytes, KIB);
    for (int i = 0; i < 64; i++) *(block = weir_malloc(MIB)) = 1;
    REQUIRE(has_flag(block, " nh"));
}

TEST(large_blocks_get_no_credit_for_what_small_ones_touched)
{
    for (small_bytes = MIB; small_bytes <= 3 * MIB; small_bytes += 64 * KIB)
        assert_int_equal(run_in_child(follow_small_blocks_with_untouched_ones).status, 0);
}

CHILD_TEST(a_heap_that_turns_dense_late_earns_them_too)
{
    for (int i = 0; i < 400; i++) REQUIRE(weir_malloc(256 * KIB));
    REQUIRE(has_flag(build_chain(12 * MIB, 100), " hg"));
}

CHILD_TEST(the_option_turns_them_off)
{
    wr_option_set(OPTION_HUGE_PAGES, false);
    REQUIRE(has_flag(build_chain(8 * MIB, 100), " nh"));
    REQUIRE(has_flag(weir_malloc(8 * MIB), " nh") && has_flag(weir_malloc(80 * MIB), " nh"));
}

CHILD_TEST(a_partly_purged_huge_page_cannot_be_filled_again)
{
    void **newest = build_chain(8 * MIB, 1000);
    free_chain(*newest);
    REQUIRE(has_flag(newest, " hg"));
    weir_trim();
    REQUIRE(has_flag(newest, " nh"));
    REQUIRE(resident_in(round_down((uintptr_t)newest, 2 * MIB), 2 * MIB) <= 8 * KIB);
}

/* ---- Buffers that are sized for the worst ---- */

static struct {
    size_t size;
    bool from_the_end, zeroed;
} buffers;

static void use_one_end_of_each(void)
{
    size_t before = rollup_bytes("Anonymous:");
    for (int i = 0; i < 200; i++) {
        char *block = buffers.zeroed ? weir_calloc(1, buffers.size) : weir_malloc(buffers.size);
        memset(block + buffers.from_the_end * (buffers.size - 16 * KIB), 1, 16 * KIB);
    }
    pass_time(4000);
    REQUIRE(rollup_bytes("Anonymous:") < before + 14 * MIB);
}

TEST(buffers_cost_little_more_than_the_end_that_is_used)
{
    static const size_t sizes[] = {MIB, 4 * MIB, 7 * MIB + 8 * KIB, 40 * MIB + 8 * KIB};
    for (size_t i = 0; i < 4 * COUNT_OF(sizes); i++) {
        buffers.size = sizes[i / 4];
        buffers.from_the_end = i & 1;
        buffers.zeroed = i & 2;
        if (run_in_child(use_one_end_of_each).status) fail_msg("case %zu", i);
    }
}

CHILD_TEST(their_middles_have_huge_pages_and_they_can_still_grow_without_a_copy)
{
    char *block = NULL;
    for (int i = 0; i < 8; i++) block = weir_malloc(64 * MIB);
    REQUIRE(has_flag(block, " nh") && has_flag(block + 64 * MIB - 1, " nh"));
    REQUIRE(has_flag(block + 32 * MIB, " hg"));
    block[0] = block[32 * MIB] = block[64 * MIB - 1] = 1;
    block = weir_realloc(block, 200 * MIB);
    REQUIRE(block[64 * MIB - 1] == 1 && resident_in((uintptr_t)block, 64 * MIB) < 8 * MIB);
}

CHILD_TEST(a_sample_may_be_inaccessible)
{
    for (int i = 0; i < 8; i++) REQUIRE(mprotect(weir_malloc(4 * MIB), 4 * MIB, PROT_NONE) == 0);
    pass_time(4000);
}

static void take_a_block_of_each_size(void)
{
    size_t before = rollup_bytes("Private_Dirty:");
    for (size_t size = 64; size < 8 * MIB; size += size / 4) memset(weir_malloc(size), 1, 64);
    REQUIRE(rollup_bytes("Private_Dirty:") < before + 600 * KIB);
}

CHILD_TEST(a_forked_worker_has_to_earn_them_anew)
{
    REQUIRE(has_flag(build_chain(32 * MIB, 1000), " hg"));
    struct outcome outcome = run_in_child(take_a_block_of_each_size);
    (void)fputs(outcome.errors, stderr);
    REQUIRE(outcome.status == 0);
}

static void build_with_a_hole_in_each_granule(size_t hole_bytes)
{
    for (void **block = build_chain(64 * MIB, 4 * KIB), **next; block; block = next) {
        next = *block;
        if ((uintptr_t)block % (2 * MIB) < hole_bytes) weir_free(block);
    }
}

CHILD_TEST(free_tiles_are_not_kept_for_a_huge_page_that_is_not_there)
{
    REQUIRE(prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0) == 0);
    build_with_a_hole_in_each_granule(384 * KIB);
    pass_time(6000);
    /* Before Linux 6.1 only a setting from before the start can be known. */
    REQUIRE(account_held() < 56 * MIB || !madvise_knows_collapse());
}

static int refuse_advice(const struct site *site)
{
    REQUIRE(strcmp(site->operation, "madvise") != 0);
    return 0;
}

/* The holes are small enough for their granules to deserve huge pages. */
static void require_decay_to_come_to_rest(void)
{
    build_with_a_hole_in_each_granule(128 * KIB);
    pass_time(20000);
    wr_decay_take_pending();
    wr_seam.before_syscall = refuse_advice;
    pass_time(10000);
    REQUIRE(!wr_decay_take_pending());
}

CHILD_TEST(a_huge_page_that_cannot_be_had_is_not_asked_for_again_and_again)
{
    REQUIRE(prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0) == 0);
    require_decay_to_come_to_rest();
}

CHILD_TEST(with_no_delay_huge_pages_are_not_made_and_broken_by_turns)
{
    wr_option_set(OPTION_PURGE_DELAY, 0);
    require_decay_to_come_to_rest();
}

/* ---- What the kernel gives. These need it to have huge pages to spare. ---- */

static void require_mostly_huge(void)
{
    size_t huge = rollup_bytes("AnonHugePages:"), all = rollup_bytes("Anonymous:");
    dprintf(STDOUT_FILENO, "%zu of %zu MiB in huge pages\n", huge / MIB, all / MIB);
    REQUIRE(huge >= all / 10 * 9);
}

CHILD_TEST(buffers_that_are_filled_one_by_one_are_in_huge_pages)
{
    build_chain(128 * MIB, 4 * MIB);
    require_mostly_huge();
}

CHILD_TEST(so_are_those_that_are_filled_later_once_decay_has_looked)
{
    char *blocks[40];
    for (size_t i = 0; i < COUNT_OF(blocks); i++) blocks[i] = weir_malloc(3 * MIB);
    for (size_t i = 0; i < COUNT_OF(blocks); i++) memset(blocks[i], 1, 3 * MIB);
    pass_time(4000);
    require_mostly_huge();
}

CHILD_TEST(a_large_heap_of_small_blocks_is_in_them_as_it_grows)
{
    build_chain(320 * MIB, 2000);
    require_mostly_huge();
}

/* Every ten minutes of the hour, most of the heap is freed for long enough to be purged. */
CHILD_TEST(a_dense_gib_is_in_huge_pages_after_an_hour_of_ebb_and_flow)
{
    enum { SLOTS = 150000, SECONDS = 3600 };
    static void *slots[SLOTS];
    uint64_t seed = test_seed();
    for (size_t second = 0; second <= SECONDS; second += 10) {
        bool ebbs = second % 600 == 300;
        for (size_t i = 0; i < SLOTS; i++) {
            if (slots[i] && random_below(&seed, 100) >= (ebbs ? 70 : 1)) continue;
            weir_free(slots[i]);
            size_t size = (size_t)256 << random_below(&seed, 7);
            size += random_below(&seed, size);
            slots[i] = ebbs ? NULL : memset(weir_malloc(size), 1, size);
        }
        clock_ms += 7000;
        pass_time(3000);
        if (second % 600 == 0) require_mostly_huge();
    }
}

CHILD_TEST(mappings_stay_few_with_100000_medium_blocks_half_of_them_freed)
{
    enum { BLOCKS = 100000 };
    static void *blocks[BLOCKS];
    size_t before = count_mappings();
    uint64_t seed = test_seed();
    for (size_t i = 0; i < BLOCKS; i++) {
        /* Now and then a buffer, which asks for huge pages in the midst of the rest. */
        blocks[i] = weir_malloc(i % 500 ? 64 * KIB + random_below(&seed, 192 * KIB) : 3 * MIB);
        REQUIRE(blocks[i]);
    }
    for (size_t i = 1; i < BLOCKS; i += 2) weir_free(blocks[i]);
    REQUIRE(count_mappings() - before < 1000);
    weir_trim();
    REQUIRE(count_mappings() - before < 1000);
}

int main(int count, char **arguments)
{
    (void)arguments;
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_small_heap_has_none),
        cmocka_unit_test(a_dense_heap_earns_them),
        cmocka_unit_test(a_heap_that_is_hardly_touched_does_not),
        cmocka_unit_test(nor_do_untouched_blocks_beyond_the_region_of_a_dense_heap),
        cmocka_unit_test(dense_large_blocks_earn_them_and_sparse_ones_soon_lose_them),
        cmocka_unit_test(large_blocks_get_no_credit_for_what_small_ones_touched),
        cmocka_unit_test(a_heap_that_turns_dense_late_earns_them_too),
        cmocka_unit_test(the_option_turns_them_off),
        cmocka_unit_test(a_partly_purged_huge_page_cannot_be_filled_again),
        cmocka_unit_test(mappings_stay_few_with_100000_medium_blocks_half_of_them_freed),
        cmocka_unit_test(buffers_cost_little_more_than_the_end_that_is_used),
        cmocka_unit_test(their_middles_have_huge_pages_and_they_can_still_grow_without_a_copy),
        cmocka_unit_test(a_sample_may_be_inaccessible),
        cmocka_unit_test(a_forked_worker_has_to_earn_them_anew),
        cmocka_unit_test(free_tiles_are_not_kept_for_a_huge_page_that_is_not_there),
        cmocka_unit_test(a_huge_page_that_cannot_be_had_is_not_asked_for_again_and_again),
        cmocka_unit_test(with_no_delay_huge_pages_are_not_made_and_broken_by_turns),
    };
    const struct CMUnitTest given[] = {
        cmocka_unit_test(buffers_that_are_filled_one_by_one_are_in_huge_pages),
        cmocka_unit_test(so_are_those_that_are_filled_later_once_decay_has_looked),
        cmocka_unit_test(a_large_heap_of_small_blocks_is_in_them_as_it_grows),
    };
    const struct CMUnitTest long_ones[] = {
        cmocka_unit_test(a_dense_gib_is_in_huge_pages_after_an_hour_of_ebb_and_flow),
    };
    if (access("/sys/kernel/mm/transparent_hugepage", F_OK) != 0 || getpagesize() != 4096) {
        puts("skipped: this kernel has no 2 MiB transparent huge pages");
        return 77;
    }
    wr_seam.now_ms = fake_clock;
    bool can_have_them = wr_os_huge_page_offer() == HUGE_BY_COLLAPSE;
    if (!can_have_them) puts("some are skipped: huge pages are off, or the kernel cannot collapse");
    if (count > 1) return can_have_them ? cmocka_run_group_tests(long_ones, NULL, NULL) : 77;
    return cmocka_run_group_tests(tests, NULL, NULL) +
           (can_have_them ? cmocka_run_group_tests(given, NULL, NULL) : 0);
}
