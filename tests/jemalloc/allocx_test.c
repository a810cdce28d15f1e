/* What jemalloc's manual promises of mallocx() and its kin. */
#include "jemalloc/control.h"

static const size_t sizes[] = {1,       16,           17,          100,       1000,
                               4096,    5000,         70000,       512 * KIB, 512 * KIB + 1,
                               3 * MIB, 17 * MIB + 1, 32 * MIB + 1};
#define FOR_EACH_SIZE(size) \
    for (const size_t *size = sizes; size < sizes + sizeof sizes / sizeof *sizes; size++)

static void check_new_block(size_t size, unsigned log_alignment, int flags)
{
    flags |= MALLOCX_LG_ALIGN(log_alignment);
    char *block = mallocx(size, flags);
    assert_non_null(block);
    assert_int_equal((uintptr_t)block % ((size_t)1 << log_alignment), 0);
    size_t real = sallocx(block, flags);
    assert_true(real >= size);
    assert_int_equal(real, nallocx(size, flags));
    assert_int_equal(real, malloc_usable_size(block));
    sdallocx(block, log_alignment % 2 ? size : real, flags);
}

TEST(blocks_are_aligned_and_as_large_as_nallocx_says)
{
    int sources[] = {0, in_arena(0), in_arena(new_arena())};
    for (size_t i = 0; i < sizeof sources / sizeof *sources; i++)
        for (unsigned log_alignment = 0; log_alignment <= 24; log_alignment++)
            FOR_EACH_SIZE(size) check_new_block(*size, log_alignment, sources[i]);
}

TEST(what_cannot_be_had_is_null_or_0_and_harms_no_block)
{
    char *block = mallocx(100, 0);
    memset(block, 7, 100);
    int flags[] = {0, MALLOCX_ZERO, MALLOCX_ALIGN(64), MALLOCX_ALIGN(4 * MIB),
                   in_arena(new_arena())};
    volatile size_t huge[] = {SIZE_MAX, SIZE_MAX - 100, SIZE_MAX / 2 + 1};
    for (size_t i = 0; i < sizeof flags / sizeof *flags; i++) {
        for (size_t j = 0; j < sizeof huge / sizeof *huge; j++) {
            assert_int_equal(nallocx(huge[j], flags[i]), 0);
            assert_null(mallocx(huge[j], flags[i]));
            assert_null(rallocx(block, huge[j], flags[i]));
        }
    }
    assert_int_equal(nallocx(1, MALLOCX_LG_ALIGN(63)), 0);
    assert_null(mallocx(1, MALLOCX_LG_ALIGN(63)));
    assert_true(all_bytes_are(block, 100, 7));
    dallocx(block, 0);
}

/* So that the next block of this size is unlikely to be zero by chance. */
static void soil(size_t size, int flags)
{
    flags &= ~MALLOCX_ZERO;
    char *block = mallocx(size, flags);
    memset(block, 0xff, sallocx(block, flags));
    dallocx(block, flags);
}

TEST(a_zeroed_block_is_zero_to_its_real_size)
{
    int flags[] = {0, MALLOCX_ALIGN(256), MALLOCX_ALIGN(MIB), in_arena(new_arena())};
    for (size_t i = 0; i < sizeof flags / sizeof *flags; i++) {
        FOR_EACH_SIZE(size)
        {
            soil(*size, flags[i]);
            char *block = mallocx(*size, flags[i] | MALLOCX_ZERO);
            assert_int_equal((uintptr_t)block % ((size_t)1 << (flags[i] & 63)), 0);
            assert_true(all_bytes_are(block, sallocx(block, 0), 0));
            dallocx(block, flags[i]);
        }
    }
}

TEST(resizing_keeps_the_contents_gives_the_alignment_and_zeroes_what_is_new)
{
    uint64_t seed = test_seed();
    int sources[] = {0, in_arena(new_arena())};
    for (size_t i = 0; i < sizeof sources / sizeof *sources; i++) {
        char *block = mallocx(1, sources[i]);
        size_t size = 1;
        for (int step = 1; step <= 1500; step++) {
            size_t old_real = sallocx(block, 0);
            memset(block, step % 255 + 1, old_real);
            /* Small steps as well as leaps. */
            size = random_below(&seed, 2) && size < MIB
                       ? size + random_below(&seed, size)
                       : 1 + random_below(&seed, (size_t)1 << random_below(&seed, 22));
            size_t alignment = random_below(&seed, 2) ? 1 : (size_t)1 << random_below(&seed, 19);
            int zero = random_below(&seed, 2) ? MALLOCX_ZERO : 0;
            int flags = sources[i] | MALLOCX_ALIGN(alignment) | zero;
            soil(size, flags);
            block = rallocx(block, size, flags);
            size_t real = sallocx(block, 0);
            assert_true(real >= size);
            assert_int_equal((uintptr_t)block % alignment, 0);
            assert_true(all_bytes_are(block, size < old_real ? size : old_real, step % 255 + 1));
            if (zero && real > old_real)
                assert_true(all_bytes_are(block + old_real, real - old_real, 0));
        }
        dallocx(block, sources[i]);
    }
}

TEST(xallocx_gives_the_real_size_and_never_moves_a_block)
{
    FOR_EACH_SIZE(size)
    {
        char *block = mallocx(*size, 0);
        size_t real = sallocx(block, 0);
        memset(block, 9, real);
        assert_int_equal(xallocx(block, *size, 0, 0), real);
        assert_int_equal(xallocx(block, real, 0, 0), real);
        assert_int_equal(xallocx(block, SIZE_MAX / 2, 0, 0), real);

        size_t grown = xallocx(block, *size, 2 * real, MALLOCX_ZERO);
        assert_true(grown >= real && grown == sallocx(block, 0));
        assert_true(all_bytes_are(block, real, 9) && all_bytes_are(block + real, grown - real, 0));

        size_t shrunk = xallocx(block, *size / 2 + 1, 0, 0);
        assert_true(shrunk > *size / 2 && shrunk == sallocx(block, 0));
        assert_true(all_bytes_are(block, *size / 2 + 1, 9));
        sdallocx(block, shrunk, 0);
    }
}

TEST(blocks_pass_between_these_calls_and_the_standard_ones)
{
    unsigned cache;
    assert_int_equal(GET("tcache.create", cache), 0);
    int flags[] = {0, MALLOCX_TCACHE_NONE, MALLOCX_TCACHE(cache), in_arena(new_arena())};
    for (size_t i = 0; i < sizeof flags / sizeof *flags; i++) {
        char *text = realloc(strcpy(mallocx(5, flags[i]), "text"), 5000);
        assert_string_equal(text, "text");
        free(text);
        text = rallocx(strdup("text"), 5000, flags[i]);
        assert_string_equal(text, "text");
        sdallocx(text, 5000, flags[i]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(blocks_are_aligned_and_as_large_as_nallocx_says),
        cmocka_unit_test(what_cannot_be_had_is_null_or_0_and_harms_no_block),
        cmocka_unit_test(a_zeroed_block_is_zero_to_its_real_size),
        cmocka_unit_test(resizing_keeps_the_contents_gives_the_alignment_and_zeroes_what_is_new),
        cmocka_unit_test(xallocx_gives_the_real_size_and_never_moves_a_block),
        cmocka_unit_test(blocks_pass_between_these_calls_and_the_standard_ones),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
