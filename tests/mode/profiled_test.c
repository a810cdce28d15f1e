/* The profiler must not change what an allocation gets, nor send it the slow way for nothing. */
#include "check/checked.h"
#include "config/options.h"
#include "mode/mode.h"
#include "profile/profile.h"
#include "profile/stacks.h"
#include "support/test.h"

#include <weir/heap.h>

static void start_profiling(void)
{
    (void)wr_option_set(OPTION_PROFILE, (uintptr_t) "/dev/null");
    wr_modes_choose();
}

static void leave_no_room_for_a_span(void)
{
    (void)weir_trim();
    (void)weir_set_limit(1);
}

static void sample_the_next(size_t size)
{
    *profile_countdown(size) = 1;
}

CHILD_TEST(a_sampled_request_takes_an_ordinary_block_if_it_must)
{
    void *neighbour = weir_malloc(100);
    REQUIRE(neighbour);
    leave_no_room_for_a_span();
    start_profiling();
    sample_the_next(100);
    REQUIRE(weir_malloc(100));
}

CHILD_TEST(a_sampled_realloc_can_always_shrink)
{
    void *block = weir_malloc(4000);
    leave_no_room_for_a_span();
    start_profiling();
    sample_the_next(100);
    REQUIRE(block && weir_realloc(block, 100));
}

static size_t steps_in_the_heap;

static void count_step(const struct site *site, const void *address)
{
    (void)address;
    steps_in_the_heap += strstr(site->file, "src/upkeep/") != NULL;
}

CHILD_TEST(an_unsampled_aligned_request_stays_in_the_cache)
{
    start_profiling();
    *profile_countdown(40) = SAMPLE_INTERVAL;
    weir_free(weir_aligned_alloc(256, 40));
    wr_seam.before_atomic = count_step;
    void *block = weir_aligned_alloc(256, 40);
    REQUIRE(block && (uintptr_t)block % 256 == 0);
    REQUIRE(*profile_countdown(40) == SAMPLE_INTERVAL - 2 * 40);
    REQUIRE((steps_in_the_heap > 0) == WEIR_CHECKED);
}

static uint64_t sampled_bytes(void)
{
    uint64_t total = 0;
    for (struct call_stack *stack = wr_call_stack_newest(); stack; stack = stack->older)
        total += shared_load(&stack->tallies[LIVE_BYTES], relaxed);
    return total;
}

static void *sampled_block(weir_heap *heap)
{
    sample_the_next(100);
    void *block = weir_heap_malloc(heap, 100);
    REQUIRE(block && weir_heap_of(block) == heap);
    return block;
}

CHILD_TEST(a_sample_in_a_named_heap_is_live_exactly_as_long_as_its_block)
{
    start_profiling();
    weir_heap *destroyed = weir_heap_create("one"), *dissolved = weir_heap_create("two");
    weir_free(sampled_block(destroyed));
    REQUIRE(sampled_bytes() == 0);
    REQUIRE(sampled_block(destroyed) && weir_heap_malloc(destroyed, MIB));
    void *survivor = sampled_block(dissolved), *neighbour = sampled_block(dissolved);
    REQUIRE(sampled_bytes() == 3 * SAMPLE_INTERVAL + MIB);
    weir_heap_destroy(destroyed);
    weir_heap_dissolve(dissolved);
    REQUIRE(sampled_bytes() == 2 * SAMPLE_INTERVAL);
    weir_free(neighbour);
    weir_free(survivor);
    REQUIRE(sampled_bytes() == 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_sampled_request_takes_an_ordinary_block_if_it_must),
        cmocka_unit_test(a_sampled_realloc_can_always_shrink),
        cmocka_unit_test(a_sample_in_a_named_heap_is_live_exactly_as_long_as_its_block),
        cmocka_unit_test(an_unsampled_aligned_request_stays_in_the_cache),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
