/* Linked with libweir.so, which is therefore this program's malloc. */
#include "support/libc_gaps.h"

#include <errno.h>
#include <malloc.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <weir/weir.h>

#include <cmocka.h>

#pragma GCC diagnostic ignored "-Wdeprecated-declarations"

#define MIB ((size_t)1 << 20)

static void mallinfo2_follows_blocks_of_every_tier(void **state)
{
    (void)state;
    struct mallinfo2 before = mallinfo2();
    void *small = malloc(4000), *large = malloc(MIB), *giant = malloc(200 * MIB);
    struct mallinfo2 during = mallinfo2();
    assert_int_equal(during.uordblks - before.uordblks, malloc_usable_size(small) + MIB);
    assert_int_equal(during.hblks - before.hblks, 1);
    assert_int_equal(during.hblkhd - before.hblkhd, 200 * MIB);

    free(small);
    free(large);
    struct mallinfo2 after = mallinfo2();
    assert_int_equal(after.uordblks, before.uordblks);
    assert_int_equal(after.arena, during.arena);
    assert_int_equal(after.fordblks - during.fordblks, 4096 + MIB);
    assert_int_equal(after.smblks - during.smblks, 1);
    assert_int_equal(after.fsmblks - during.fsmblks, 4096);
    assert_int_equal(after.keepcost - during.keepcost, MIB);
    assert_int_not_equal(after.ordblks, 0);

    free(giant);
    malloc_trim(0);
    struct mallinfo2 trimmed = mallinfo2();
    assert_int_equal(trimmed.keepcost + trimmed.fsmblks + trimmed.hblkhd, 0);
    assert_true(trimmed.arena <= after.arena - MIB);
}

static void mallinfo_gives_the_low_bits_of_mallinfo2(void **state)
{
    (void)state;
    void *blocks[20];
    for (size_t i = 0; i < 20; i++) blocks[i] = malloc(256 * MIB);
    struct mallinfo2 wide = mallinfo2();
    struct mallinfo narrow = mallinfo();
    assert_int_equal(wide.hblkhd, 5120 * MIB);
    assert_int_equal(narrow.hblkhd, 1024 * MIB);
#define SAME(field) assert_int_equal(narrow.field, wide.field)
    SAME(arena), SAME(ordblks), SAME(smblks), SAME(hblks), SAME(usmblks);
    SAME(fsmblks), SAME(uordblks), SAME(fordblks), SAME(keepcost);
    for (size_t i = 0; i < 20; i++) free(blocks[i]);
}

static void malloc_info_refuses_options(void **state)
{
    (void)state;
    assert_int_equal(malloc_info(1, stdout), EINVAL);
    assert_int_equal(errno, EINVAL);
}

static void statistics_are_read_when_nothing_can_be_allocated(void **state)
{
    (void)state;
    static char text[64 * 1024];
    malloc_trim(0);
    uint64_t failures = 1, cached = 1;
    size_t old_limit = weir_set_limit(1), lengths[3];
    for (weir_stats_style style = 0; style <= WEIR_STATS_PROMETHEUS; style++)
        lengths[style] = weir_stats_format(style, text, sizeof text);
    /* A call of malloc would have failed, or left a block in the emptied cache. */
    weir_stat("failures", &failures);
    weir_stat("cached_bytes", &cached);
    weir_set_limit(old_limit);
    assert_int_equal(failures + cached, 0);
    for (size_t i = 0; i < 3; i++) assert_in_range(lengths[i], 500, sizeof text - 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(mallinfo2_follows_blocks_of_every_tier),
        cmocka_unit_test(mallinfo_gives_the_low_bits_of_mallinfo2),
        cmocka_unit_test(malloc_info_refuses_options),
        cmocka_unit_test(statistics_are_read_when_nothing_can_be_allocated),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
