/* Every call works on a guarded block, and the pool keeps its bounds. Runs with WEIR_GUARD=1. */
#include "api/controls.h"
#include "cache/countdown.h"
#include "check/checked.h"
#include "check/checked_block.h"
#include "check/guard.h"
#include "config/options.h"
#include "heap/companion.h"
#include "support/heap_check.h"
#include "support/test.h"

#include <errno.h>
#include <sys/syscall.h>
#include <weir/heap.h>

enum { MANY = 3 * MAX_SLOTS };

static uint64_t statistic(const char *name)
{
    uint64_t value;
    REQUIRE(weir_stat(name, &value) == 0);
    return value;
}

static uint64_t live_in(const weir_heap *heap)
{
    uint64_t value;
    REQUIRE(weir_heap_stat(heap, "live_bytes", &value) == 0);
    return value;
}

/* What waits in the checked build's quarantine would count too. */
static size_t live_blocks(void)
{
    if (WEIR_CHECKED) wr_checked_drain();
    return heap_live_blocks();
}

static bool is_accessible(const void *address)
{
    static int ends[2];
    char byte;
    if (!ends[1]) REQUIRE(pipe(ends) == 0);
    return syscall(SYS_write, ends[1], address, 1) == 1 && read(ends[0], &byte, 1) == 1;
}

static void *guarded(void *block)
{
    REQUIRE(is_guarded(block));
    return block;
}

static bool next_is_guarded(void)
{
    void *block = weir_malloc(40);
    REQUIRE(block);
    bool result = is_guarded(block);
    weir_free(block);
    return result;
}

CHILD_TEST(a_block_of_any_size_and_alignment_has_a_page_between_inaccessible_ones)
{
    size_t page = (size_t)getpagesize();
    for (size_t alignment = 1; alignment <= page; alignment *= 2) {
        for (size_t size = 1; size <= page; size += size / 2 + 1) {
            char *block = guarded(weir_aligned_alloc(alignment, size));
            char *start = (char *)round_down((uintptr_t)block, page);
            REQUIRE((uintptr_t)block % max_size(alignment, 16) == 0);
            REQUIRE(weir_usable_size(block) == size && weir_rounded_size(size) == size);
            REQUIRE(!is_accessible(start - 1) && !is_accessible(start + page));
            memset(block, 1, size);
            weir_free_sized(block, size);
            REQUIRE(!is_accessible(start));
        }
    }
    weir_free(guarded(weir_malloc(0)));
    REQUIRE(live_blocks() == 0);
    REQUIRE(!is_guarded(weir_malloc(page + 1)) && !is_guarded(weir_aligned_alloc(2 * page, 1)));
}

CHILD_TEST(calloc_clears_a_slot_that_was_used_before)
{
    for (size_t i = 0; i <= MAX_SLOTS; i++) {
        char *block = guarded(weir_calloc(10, 10));
        REQUIRE(all_bytes_are(block, 100, 0));
        memset(block, 1, 100);
        weir_free(block);
    }
}

CHILD_TEST(realloc_keeps_the_contents_into_and_out_of_the_pool)
{
    static const size_t sizes[] = {10, 11, 3000, MIB, 500, 20, 100 * KIB};
    char *block = NULL;
    for (size_t i = 0, kept = 0; i < COUNT_OF(sizes); kept = sizes[i++]) {
        block = weir_realloc(block, sizes[i]);
        REQUIRE(is_guarded(block) == (sizes[i] <= 3000));
        REQUIRE(all_bytes_are(block, min_size(kept, sizes[i]), (int)i));
        memset(block, (int)i + 1, sizes[i]);
    }
    block = guarded(weir_realloc(block, 5));
    REQUIRE(!weir_realloc(block, (size_t)1 << 60) && all_bytes_are(block, 5, COUNT_OF(sizes)));
    REQUIRE(!weir_defrag_copy(block) && !weir_realloc(block, 0) && live_blocks() == 0);
}

CHILD_TEST(a_freed_block_stays_inaccessible_for_many_more_samples)
{
    char *block = guarded(weir_malloc(40));
    size_t slots = guard_pool()->slot_count;
    /* It is freed just as its slot's turn comes. */
    for (size_t i = 1; i < slots; i++) REQUIRE(next_is_guarded());
    weir_free(block);
    for (size_t i = 0; i < slots / 8; i++) {
        void *other = guarded(weir_malloc(40));
        REQUIRE(!is_accessible(block));
        weir_free(other);
    }
}

CHILD_TEST(statistics_count_a_guarded_block_as_live)
{
    void *block = guarded(weir_malloc(100));
    REQUIRE(statistic("live_bytes") == 100 && !heap_check());
    REQUIRE(statistic("held_bytes") == 100 + statistic("metadata_bytes"));
    weir_free(block);
    REQUIRE(statistic("live_bytes") == 0 && !heap_check());
}

CHILD_TEST(a_named_heap_holds_counts_and_destroys_its_guarded_blocks)
{
    weir_heap *heap = weir_heap_create("tenant");
    char *other = guarded(weir_malloc(10)), *block = guarded(weir_heap_malloc(heap, 100));
    block = guarded(weir_realloc(block, 200));
    weir_heap_set_current(heap);
    char *second = guarded(weir_malloc(50));
    weir_heap_set_current(NULL);
    REQUIRE(weir_heap_of(block) == heap && weir_heap_of(second) == heap && !weir_heap_of(other));
    REQUIRE(live_in(heap) == 250);
    weir_free(second);
    REQUIRE(live_in(heap) == 200);
    weir_heap_destroy(heap);
    REQUIRE(!is_accessible(block) && is_accessible(other) && live_blocks() == 1);
}

CHILD_TEST(a_guarded_block_outlives_a_dissolved_heap)
{
    weir_heap *heap = weir_heap_create("first");
    char *block = guarded(weir_heap_calloc(heap, 1, 100));
    weir_heap_dissolve(heap);
    heap = weir_heap_create("second");
    REQUIRE(!weir_heap_of(block));
    weir_free(weir_realloc(block, 200));
    REQUIRE(live_in(heap) == 0 && live_blocks() == 0);
}

CHILD_TEST(a_heap_keeps_its_limit_and_can_still_be_filled)
{
    for (size_t limit = 64 * KIB; limit <= 4 * MIB; limit *= 8) {
        weir_heap *heap = weir_heap_create("limited");
        weir_heap_set_limit(heap, limit);
        size_t bytes = 0;
        size_t size = 2 * KIB - (WEIR_CHECKED ? CHECKED_OVERHEAD : 0);
        while (weir_heap_malloc(heap, size)) bytes += 2 * KIB;
        REQUIRE(bytes <= limit && bytes >= limit * 7 / 8);
        weir_heap_destroy(heap);
    }
}

CHILD_TEST(samples_take_a_small_share_of_the_limit)
{
    weir_set_limit(8 * MIB);
    size_t bytes = 0;
    REQUIRE(next_is_guarded());
    while (weir_malloc(256)) bytes += 256;
    REQUIRE(statistic("peak_bytes") <= 8 * MIB && bytes >= 5 * MIB);
}

CHILD_TEST(loops_on_a_named_heap_and_of_realloc_are_sampled)
{
    wr_option_set(OPTION_GUARD, 50);
    weir_heap *heaps[] = {weir_heap_create("busy"), NULL};
    size_t samples[3] = {0};
    void *moving = NULL;
    for (size_t turn = 0; turn < 10000; turn++) {
        for (size_t i = 0; i < COUNT_OF(heaps); i++) {
            void *block = weir_heap_malloc(heaps[i], 40);
            samples[i] += is_guarded(block);
            weir_free(block);
        }
        moving = weir_realloc(moving, turn % 2 ? 20 : 500);
        samples[2] += is_guarded(moving);
    }
    for (size_t i = 0; i < COUNT_OF(samples); i++) REQUIRE(samples[i] > 100 && samples[i] < 300);
}

CHILD_TEST(a_loop_of_blocks_too_large_to_guard_is_counted_like_any_other)
{
    wr_option_set(OPTION_GUARD, 50);
    size_t run_out = 0;
    for (size_t turn = 0; turn < 10000; turn++) {
        weir_free(weir_malloc(2 * (size_t)getpagesize()));
        run_out += wr_countdown <= 0;
    }
    REQUIRE(run_out > 100 && run_out < 300);
}

CHILD_TEST(only_a_guarded_block_cannot_be_resized_in_place)
{
    const struct controls *controls = weir_private_controls(COMPANION_VERSION);
    REQUIRE(!controls->resize_in_place(guarded(weir_malloc(100)), 50));
    REQUIRE(controls->resize_in_place(weir_malloc(4 * MIB), 2 * MIB) == !WEIR_CHECKED);
}

/* ---- Failures and bounds ---- */

static const char *refused;

static int refuse(const struct site *site)
{
    return strstr(site->file, "guard.c") && strcmp(site->operation, refused) == 0 ? ENOMEM : 0;
}

CHILD_TEST(a_refusal_by_the_kernel_means_an_ordinary_block)
{
    wr_seam.before_syscall = refuse;
    errno = 0;
    refused = "mmap";
    REQUIRE(!next_is_guarded());
    refused = "mprotect";
    REQUIRE(!next_is_guarded());
    refused = "";
    void *block = guarded(weir_malloc(40));
    refused = "mprotect";
    REQUIRE(!next_is_guarded());
    weir_free(block);
    refused = "";
    REQUIRE(errno == 0 && next_is_guarded() && live_blocks() == 0);
}

static uint64_t clock_ms = 1000;

static uint64_t read_clock(void)
{
    return clock_ms;
}

/* Allocates from one of 4,096 stacks. */
ALWAYS_INLINE void *descend(unsigned path, int depth);

#define BRANCH(name)                                           \
    static NOINLINE void *name(unsigned path, int depth)       \
    {                                                          \
        static volatile int calls;                             \
        void *block = descend(path / 8, depth - 1);            \
        calls++; /* so that it is neither a jump nor a twin */ \
        return block;                                          \
    }
/* clang-format off */
BRANCH(way0) BRANCH(way1) BRANCH(way2) BRANCH(way3)
BRANCH(way4) BRANCH(way5) BRANCH(way6) BRANCH(way7)
    /* clang-format on */

    ALWAYS_INLINE void *descend(unsigned path, int depth)
{
    static void *(*const ways[])(unsigned, int) = {way0, way1, way2, way3, way4, way5, way6, way7};
    return depth ? ways[path % 8](path, depth) : weir_malloc(40);
}

static size_t mappings_of_the_pool(void)
{
    size_t count = 0;
    FILE *maps = fopen("/proc/self/maps", "r");
    REQUIRE(maps);
    for (char line[512]; fgets(line, sizeof line, maps);)
        count += is_guarded((void *)strtoul(line, NULL, 16));
    fclose(maps);
    return count;
}

CHILD_TEST(a_freed_block_leaves_no_mapping_behind)
{
    void *blocks[16];
    for (size_t round = 0; round < 80; round++) {
        for (size_t i = 0; i < COUNT_OF(blocks); i++) blocks[i] = guarded(weir_malloc(40));
        for (size_t i = 0; i < COUNT_OF(blocks); i++) weir_free(blocks[i]);
    }
    /* An emulator, known by its ignoring advice, shows mappings that are not the kernel's. */
    REQUIRE(mappings_of_the_pool() == 1 || !wr_process_sees_every_fork());
}

CHILD_TEST(one_leak_takes_half_of_the_slots_at_most)
{
    size_t taken = 0;
    for (size_t i = 0; i < MANY; i++) taken += is_guarded(descend(0, 4));
    REQUIRE(taken == guard_pool()->most_live / 2);
    size_t others = 0;
    for (unsigned path = 1; path < 5; path++) others += is_guarded(descend(path, 4));
    REQUIRE(others > 0);
}

CHILD_TEST(a_week_of_leaks_from_everywhere_leaves_slots_and_takes_a_few_mib)
{
    enum { WEEK_MS = 7 * 24 * 3600 * 1000, STACKS = 4000 };
    wr_seam.now_ms = read_clock;
    for (unsigned path = 0; path < STACKS; path++, clock_ms += WEEK_MS / STACKS)
        REQUIRE(descend(path, 4));
    const struct guard_pool *pool = guard_pool();
    size_t live = shared_load(&pool->live, relaxed);
    REQUIRE(live >= pool->most_live * 3 / 4 && statistic("held_bytes") < 5 * MIB);
    REQUIRE(mappings_of_the_pool() <= 2 * pool->slot_count + 1);
    /* With large pages the slots are too few to be sure. */
    if (pool->most_live < 256) return;
    REQUIRE(live < pool->most_live * 7 / 8);
    clock_ms += WEEK_MS;
    size_t samples = 0;
    for (unsigned i = 0; i < 960; i++) {
        void *block = descend(STACKS + i % 96, 4);
        samples += is_guarded(block);
        weir_free(block);
    }
    REQUIRE(samples > 480);
}

CHILD_TEST(the_default_rate_gives_way_to_a_budget_of_time)
{
    wr_seam.now_ms = read_clock;
    wr_option_set(OPTION_GUARD, GUARD_ON);
    size_t samples = 0;
    while (samples < 64) samples += next_is_guarded();
    for (size_t i = 0; i < 50000; i++) REQUIRE(!next_is_guarded());
    clock_ms += 20;
    for (size_t i = 0; i < 50000; i++) samples += next_is_guarded();
    REQUIRE(samples == 66);
}

CHILD_TEST(free_memory_goes_back_though_every_later_block_is_guarded)
{
    wr_seam.now_ms = read_clock;
    weir_free(memset(weir_malloc(8 * MIB), 1, 8 * MIB));
    for (; clock_ms < 20000; clock_ms += 100) REQUIRE(next_is_guarded());
    REQUIRE(statistic("dirty_bytes") < MIB);
}

static char *inherited;

static void use_in_child(void)
{
    REQUIRE(all_bytes_are(inherited, 40, 7) && next_is_guarded());
    weir_free(inherited);
    REQUIRE(!is_accessible(inherited));
}

CHILD_TEST(the_child_of_a_fork_has_its_own_copy_of_the_pool)
{
    inherited = memset(guarded(weir_malloc(40)), 7, 40);
    REQUIRE(run_in_child(use_in_child).status == 0 && all_bytes_are(inherited, 40, 7));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_block_of_any_size_and_alignment_has_a_page_between_inaccessible_ones),
        cmocka_unit_test(calloc_clears_a_slot_that_was_used_before),
        cmocka_unit_test(realloc_keeps_the_contents_into_and_out_of_the_pool),
        cmocka_unit_test(a_freed_block_stays_inaccessible_for_many_more_samples),
        cmocka_unit_test(statistics_count_a_guarded_block_as_live),
        cmocka_unit_test(a_named_heap_holds_counts_and_destroys_its_guarded_blocks),
        cmocka_unit_test(a_guarded_block_outlives_a_dissolved_heap),
        cmocka_unit_test(a_heap_keeps_its_limit_and_can_still_be_filled),
        cmocka_unit_test(samples_take_a_small_share_of_the_limit),
        cmocka_unit_test(loops_on_a_named_heap_and_of_realloc_are_sampled),
        cmocka_unit_test(a_loop_of_blocks_too_large_to_guard_is_counted_like_any_other),
        cmocka_unit_test(only_a_guarded_block_cannot_be_resized_in_place),
        cmocka_unit_test(a_refusal_by_the_kernel_means_an_ordinary_block),
        cmocka_unit_test(a_freed_block_leaves_no_mapping_behind),
        cmocka_unit_test(one_leak_takes_half_of_the_slots_at_most),
        cmocka_unit_test(a_week_of_leaks_from_everywhere_leaves_slots_and_takes_a_few_mib),
        cmocka_unit_test(the_default_rate_gives_way_to_a_budget_of_time),
        cmocka_unit_test(free_memory_goes_back_though_every_later_block_is_guarded),
        cmocka_unit_test(the_child_of_a_fork_has_its_own_copy_of_the_pool),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
