/* The calls of weir/weir.h, through the public header alone. */
#include "support/chain.h"
#include "support/sleeper.h"

#include <errno.h>

/* One size in each tier, and at each of their edges. */
static const size_t sizes[] = {0,       1,        16,          17,       128,       129,
                               1024,    1025,     8 * KIB,     70 * KIB, 512 * KIB, 512 * KIB + 1,
                               3 * MIB, 32 * MIB, 32 * MIB + 1};
#define FOR_EACH_SIZE(size)      \
    for (size_t index = 0, size; \
         index < sizeof sizes / sizeof *sizes && (size = sizes[index], true); index++)

/* Hides a value from the compiler's warnings about impossible sizes. */
static size_t opaque(size_t value)
{
    volatile size_t hidden = value;
    return hidden;
}

#define assert_fails(call, error)       \
    do {                                \
        errno = 0;                      \
        assert_null(call);              \
        assert_int_equal(errno, error); \
    } while (0)

TEST(blocks_are_distinct_aligned_and_as_large_as_promised)
{
    FOR_EACH_SIZE(size)
    {
        void *first = weir_malloc(size), *second = weir_malloc(size);
        assert_true(first && second && first != second);
        assert_int_equal(opaque((uintptr_t)first | (uintptr_t)second) % 16, 0);
        assert_int_equal(weir_usable_size(first), weir_rounded_size(size));
        assert_true(weir_usable_size(first) >= size);
        weir_free(first);
        weir_free_sized(second, size);
    }
    assert_int_equal(weir_usable_size(NULL), 0);
    assert_int_equal(weir_rounded_size(SIZE_MAX), 0);
}

TEST(rounding_wastes_at_most_an_eighth_above_128_bytes)
{
    for (size_t size = 129; size < 100 * GIB; size = weir_rounded_size(size) + 1 + size / GIB * GIB)
        assert_true((weir_rounded_size(size) - size) * 8 <= size);
}

TEST(every_power_of_two_alignment_works_for_every_tier)
{
    for (size_t alignment = 1; alignment <= GIB; alignment *= 2) FOR_EACH_SIZE(size)
        {
            char *block = weir_aligned_alloc(alignment, size);
            assert_non_null(block);
            assert_int_equal(opaque((uintptr_t)block) % (alignment < 16 ? 16 : alignment), 0);
            assert_true(weir_usable_size(block) >= size);
            if (size > 0 && size < MIB) block[size - 1] = 1;
            weir_free(block);
        }
}

TEST(calloc_is_zero_after_the_memory_was_used)
{
    for (int round = 0; round < 3; round++) FOR_EACH_SIZE(size)
        {
            weir_free(memset(weir_malloc(size), 0xff, size));
            void *block = weir_calloc(1, size);
            assert_true(all_bytes_are(block, size, 0));
            weir_free(memset(block, 0xff, size));
        }
}

TEST(calloc_does_not_touch_memory_that_is_zero_already)
{
    for (size_t size = 64 * KIB; size <= 256 * MIB; size *= 4) {
        weir_trim();
        void *block = weir_calloc(size / 8, 8);
        assert_int_equal(resident_in((uintptr_t)block, size), 0);
        weir_free(block);
    }
}

TEST(realloc_keeps_the_contents_between_any_two_tiers)
{
    FOR_EACH_SIZE(from)
    for (size_t to = 1; to <= 64 * MIB; to *= 8) {
        size_t kept = from < to ? from : to, edge = kept < 5000 ? kept : 5000;
        char *block = weir_malloc(from);
        memset(block, 1, edge);
        memset(block + kept - edge, 1, edge);
        block = weir_realloc(block, to);
        assert_true(weir_usable_size(block) >= to);
        assert_true(all_bytes_are(block, edge, 1) && all_bytes_are(block + kept - edge, edge, 1));
        assert_null(weir_realloc(block, 0));
    }
}

TEST(growing_in_small_steps_copies_a_linear_amount)
{
    /* Two buffers, so that each is in the other's way. */
    void *buffers[2] = {NULL, NULL};
    size_t copied = 0, size = 0;
    for (; size < 24 * MIB; size += 64)
        for (int i = 0; i < 2; i++) {
            uintptr_t before = (uintptr_t)buffers[i];
            buffers[i] = weir_realloc(buffers[i], size + 64);
            if ((uintptr_t)buffers[i] != before) copied += size;
        }
    assert_true(copied < 2 * 8 * size);
    weir_free(buffers[0]);
    weir_free(buffers[1]);
}

TEST(a_giant_block_that_the_program_has_split_still_grows_and_leaks_no_addresses)
{
    uint64_t pages[2];
    for (int round = 0; round < 6; round++) {
        char *block = weir_malloc(40 * MIB);
        block[39 * MIB] = 9;
        assert_int_equal(madvise(block, MIB, MADV_DONTDUMP), 0);
        block = weir_realloc(block, 400 * MIB);
        assert_int_equal(block[39 * MIB], 9);
        weir_free(block);
        weir_trim();
        char text[64] = {0};
        int statm = open("/proc/self/statm", O_RDONLY);
        assert_true(read(statm, text, sizeof text - 1) > 0 && close(statm) == 0);
        pages[round > 0] = strtoull(text, NULL, 10);
    }
    assert_true(pages[1] < pages[0] + 400 * MIB / (size_t)getpagesize());
}

TEST(shrinking_gives_memory_back)
{
    for (size_t size = 16 * MIB; size <= 64 * MIB; size *= 4)
        for (size_t smaller = 100; smaller <= MIB; smaller *= 10000) {
            char *block = memset(weir_malloc(size), 1, size);
            uintptr_t start = (uintptr_t)block;
            block = weir_realloc(block, smaller);
            assert_true(weir_usable_size(block) <= 2 * smaller);
            assert_true(resident_in(start, size) <= 2 * MIB);
            weir_free(block);
        }
}

TEST(an_impossible_size_is_enomem_and_leaves_the_old_block_whole)
{
    const size_t impossible[] = {SIZE_MAX, SIZE_MAX - 15, SIZE_MAX / 2 + 1, SIZE_MAX / 2,
                                 (size_t)1 << 48};
    for (size_t i = 0; i < sizeof impossible / sizeof *impossible; i++) {
        size_t absurd = opaque(impossible[i]);
        assert_fails(weir_malloc(absurd), ENOMEM);
        assert_fails(weir_calloc(absurd, 2), ENOMEM);
        assert_fails(weir_aligned_alloc(4096, absurd), ENOMEM);
        for (size_t size = 10; size < 64 * MIB; size *= 2000) {
            void *block = memset(weir_malloc(size), 3, size);
            assert_fails(weir_realloc(block, absurd), ENOMEM);
            assert_true(all_bytes_are(block, size, 3));
            weir_free(block);
        }
    }
    assert_fails(weir_aligned_alloc(opaque((size_t)1 << 63), 1), ENOMEM);
}

TEST(a_bad_alignment_is_einval)
{
    assert_fails(weir_aligned_alloc(opaque(0), 8), EINVAL);
    assert_fails(weir_aligned_alloc(opaque(24), 48), EINVAL);
    assert_fails(weir_aligned_alloc(opaque(SIZE_MAX), 8), EINVAL);
}

TEST(calls_that_succeed_leave_errno_alone)
{
    errno = EDOM;
    FOR_EACH_SIZE(size) weir_free(weir_realloc(weir_malloc(size), 2 * size + 1));
    weir_free(NULL);
    weir_trim();
    assert_int_equal(errno, EDOM);
}

static uintptr_t their_blocks[64];

static void use_many_sizes(void)
{
    for (size_t i = 0; i < 64; i++) {
        void *block = memset(weir_malloc(16 + i * i * 50), 1, 16 + i * i * 50);
        their_blocks[i] = (uintptr_t)block;
        weir_free(block);
    }
}

TEST(trim_empties_the_caches_of_other_threads_too)
{
    struct sleeper sleeper;
    sleeper_start(&sleeper);
    sleeper_do(&sleeper, use_many_sizes);
    assert_true(resident_in(their_blocks[0], 1) > 0);
    assert_true(weir_trim() > 0);
    for (size_t i = 0; i < 64; i++) assert_int_equal(resident_in(their_blocks[i], 1), 0);
    assert_int_equal(weir_trim(), 0);
    sleeper_end(&sleeper);
}

enum { SHARERS = 4, SHARED_BLOCKS = 600 };
static struct line_use {
    uintptr_t first, last;
} lines[SHARERS][SHARED_BLOCKS];
static size_t turn, step;

static void take_one_fresh_block(void)
{
    size_t size = 8 + step % 40 * 24;
    uintptr_t start = (uintptr_t)weir_malloc(size);
    lines[turn][step] = (struct line_use){start / WEIR_DESTRUCTIVE_INTERFERENCE_SIZE,
                                          (start + size - 1) / WEIR_DESTRUCTIVE_INTERFERENCE_SIZE};
}

CHILD_TEST(fresh_blocks_of_different_threads_share_no_cache_line)
{
    struct sleeper sleepers[SHARERS];
    for (turn = 0; turn < SHARERS; turn++) sleeper_start(&sleepers[turn]);
    for (step = 0; step < SHARED_BLOCKS; step++)
        for (turn = 0; turn < SHARERS; turn++) sleeper_do(&sleepers[turn], take_one_fresh_block);
    for (size_t a = 0; a < SHARERS; a++)
        for (size_t b = 0; b < a; b++)
            for (size_t i = 0; i < SHARED_BLOCKS; i++)
                for (size_t j = 0; j < SHARED_BLOCKS; j++)
                    REQUIRE(lines[a][i].last < lines[b][j].first ||
                            lines[b][j].last < lines[a][i].first);
}

TEST(the_version_is_the_headers)
{
    char expected[32];
    snprintf(expected, sizeof expected, "%d.%d.%d", WEIR_VERSION_MAJOR, WEIR_VERSION_MINOR,
             WEIR_VERSION_PATCH);
    assert_string_equal(weir_version(), expected);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(fresh_blocks_of_different_threads_share_no_cache_line),
        cmocka_unit_test(calloc_does_not_touch_memory_that_is_zero_already),
        cmocka_unit_test(blocks_are_distinct_aligned_and_as_large_as_promised),
        cmocka_unit_test(rounding_wastes_at_most_an_eighth_above_128_bytes),
        cmocka_unit_test(every_power_of_two_alignment_works_for_every_tier),
        cmocka_unit_test(calloc_is_zero_after_the_memory_was_used),
        cmocka_unit_test(realloc_keeps_the_contents_between_any_two_tiers),
        cmocka_unit_test(growing_in_small_steps_copies_a_linear_amount),
        cmocka_unit_test(
            a_giant_block_that_the_program_has_split_still_grows_and_leaks_no_addresses),
        cmocka_unit_test(shrinking_gives_memory_back),
        cmocka_unit_test(an_impossible_size_is_enomem_and_leaves_the_old_block_whole),
        cmocka_unit_test(a_bad_alignment_is_einval),
        cmocka_unit_test(calls_that_succeed_leave_errno_alone),
        cmocka_unit_test(trim_empties_the_caches_of_other_threads_too),
        cmocka_unit_test(the_version_is_the_headers),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
