/* Checks the advice that the kernel has, which holds under every system setting: "hg" invites huge
 * pages, and "nh" keeps out both page faults and khugepaged, also under `always`. */
#include "config/options.h"
#include "support/chain.h"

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

CHILD_TEST(dense_large_blocks_keep_them_for_one_more_region_and_no_longer)
{
    char *block = NULL;
    for (int i = 0; i < 32; i++) memset(weir_malloc(256 * KIB), 1, 256 * KIB);
    for (int i = 0; i < 64; i++) block = weir_malloc(256 * KIB);
    REQUIRE(has_flag(block, " hg"));
    for (int i = 0; i < 600; i++) block = weir_malloc(256 * KIB);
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

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_small_heap_has_none),
        cmocka_unit_test(a_dense_heap_earns_them),
        cmocka_unit_test(a_heap_that_is_hardly_touched_does_not),
        cmocka_unit_test(nor_do_untouched_blocks_beyond_the_region_of_a_dense_heap),
        cmocka_unit_test(dense_large_blocks_keep_them_for_one_more_region_and_no_longer),
        cmocka_unit_test(large_blocks_get_no_credit_for_what_small_ones_touched),
        cmocka_unit_test(a_heap_that_turns_dense_late_earns_them_too),
        cmocka_unit_test(the_option_turns_them_off),
        cmocka_unit_test(a_partly_purged_huge_page_cannot_be_filled_again),
        cmocka_unit_test(mappings_stay_few_with_100000_medium_blocks_half_of_them_freed),
    };
    if (access("/sys/kernel/mm/transparent_hugepage", F_OK) != 0 || getpagesize() != 4096) {
        puts("skipped: this kernel has no 2 MiB transparent huge pages");
        return 77;
    }
    return cmocka_run_group_tests(tests, NULL, NULL);
}
