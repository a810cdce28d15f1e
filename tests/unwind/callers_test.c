/* The reference is what each function knows of its own caller, so this needs no other unwinder. On
 * arm64 it is also built to sign its return addresses. */
#include "support/test.h"
#include "unwind/unwind.h"

#include <sys/auxv.h>

enum { LEVELS = 12 };

static uintptr_t callers[LEVELS], frames[LEVELS + 1];
static size_t depth, signed_frames;

static NOINLINE void descend(size_t left)
{
    callers[left] = (uintptr_t)__builtin_return_address(0);
    /* The frame's record has the address as it was saved. */
    signed_frames += ((volatile uintptr_t *)__builtin_frame_address(0))[1] != callers[left];
    if (left > 0)
        descend(left - 1);
    else
        depth = wr_unwind(frames, COUNT_OF(frames));
    SIGNAL_FENCE(); /* keeps the call from becoming a jump */
}

TEST(each_frame_is_just_before_a_plain_return_address)
{
    /* From the tables, and then from the cache. */
    for (int round = 0; round < 2; round++) {
        descend(LEVELS - 1);
        assert_int_equal(depth, COUNT_OF(frames));
        for (size_t i = 0; i < LEVELS; i++) assert_int_equal(frames[i + 1], callers[i] - 1);
    }
#ifdef __ARM_FEATURE_PAC_DEFAULT
    /* A signature may be all zeros, but not each of so many. */
    assert_int_equal(signed_frames > 0, (getauxval(AT_HWCAP) & HWCAP_PACA) != 0);
    print_message("%zu frames were signed\n", signed_frames);
#endif
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_frame_is_just_before_a_plain_return_address),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
