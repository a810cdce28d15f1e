/* weir_defrag_copy() and "fragmented_bytes". Spans and bytes are counted, and nothing is timed. */
#include "check/checked.h"
#include "check/checked_block.h"
#include "config/options.h"
#include "heap/tenants.h"
#include "mode/mode.h"
#include "profile/stacks.h"
#include "span/span.h"
#include "support/sleeper.h"

enum { MAX_ITEMS = 1 << 17, OWNERS = 4 };
enum { OVERHEAD = WEIR_CHECKED ? CHECKED_OVERHEAD : 0 };

/* A program's cache. Each item is filled with the low byte of its index. */
static void *items[MAX_ITEMS];
static size_t item_count;
static uint64_t seed;

static uint64_t statistic(const char *name)
{
    return figure(NULL, name);
}

static size_t bytes_in_spans(void)
{
    return statistic("live_bytes") + statistic("cached_bytes") + statistic("spare_bytes");
}

static struct span span_of(const void *block)
{
    return span_at(region_of(block), block);
}

static size_t free_count_at(const void *block)
{
    return state_count(span_state(span_of(block)));
}

static void add(void *block)
{
    REQUIRE(block && item_count < MAX_ITEMS);
    memset(block, (int)item_count, weir_usable_size(block));
    items[item_count++] = block;
}

static void fill(size_t count, size_t bytes)
{
    while (count--) add(weir_malloc(bytes - OVERHEAD));
}

static void drop(size_t index)
{
    weir_free(items[index]);
    items[index] = NULL;
}

/* The trims here and in pass() stand for the second in which cached blocks reach their spans. */
static void evict(size_t percent)
{
    for (size_t i = 0; i < item_count; i++)
        if (random_below(&seed, 100) < percent) drop(i);
    weir_trim();
}

static void *copy_of(size_t index)
{
    void *block = items[index];
    size_t own_free = block ? free_count_at(block) : 0, bytes = weir_usable_size(block);
    errno = EDOM;
    void *copy = weir_defrag_copy(block);
    REQUIRE(errno == EDOM);
    if (!copy) return NULL;
    REQUIRE(span_run(span_of(copy)) != span_run(span_of(block)));
    REQUIRE(weir_heap_of(copy) == weir_heap_of(block));
    REQUIRE(free_count_at(copy) < own_free && weir_usable_size(copy) == bytes);
    REQUIRE(all_bytes_are(copy, bytes, (int)index) && all_bytes_are(block, bytes, (int)index));
    return copy;
}

/* Visits the items in an order that is not that of their addresses, and frees the old blocks
 * `delay` moves late, as after a grace period. Returns how many it moved. */
static size_t pass_with_delay(size_t delay)
{
    static void *retired[MAX_ITEMS];
    size_t moved = 0, freed = 0;
    for (size_t step = 0; step < MAX_ITEMS; step++) {
        size_t index = step * 40503 % MAX_ITEMS;
        void *copy = copy_of(index);
        if (!copy) continue;
        retired[moved++] = items[index];
        items[index] = copy;
        if (moved - freed > delay) weir_free(retired[freed++]);
    }
    while (freed < moved) weir_free(retired[freed++]);
    weir_trim();
    const char *damage = heap_check();
    if (damage) fputs(damage, stderr);
    REQUIRE(!damage);
    return moved;
}

static size_t pass(void)
{
    return pass_with_delay(0);
}

/* Old blocks that are not yet back make their spans look fuller, so the last moves take a while. */
static void pass_until_nothing_moves(size_t delay)
{
    for (int passes = 0; pass_with_delay(delay) > 0; passes++) REQUIRE(passes < 64);
    REQUIRE(statistic("fragmented_bytes") == 0 && pass() == 0);
}

static void require_packed(void)
{
    REQUIRE(bytes_in_spans() <= statistic("live_bytes") * 5 / 4 + 8 * TILE_BYTES);
}

/* ---- What a pass gains ---- */

static size_t class_bytes, free_delay;

static void evict_and_pack(void)
{
    fill(min_size(32 * MIB / class_bytes, MAX_ITEMS), class_bytes);
    evict(90);
    REQUIRE(bytes_in_spans() > statistic("live_bytes") * 2);
    REQUIRE(pass_with_delay(free_delay) > 0);
    require_packed();
}

static void pack_each_size(size_t delay)
{
    static const size_t classes[] = {48, 208, 1024, 1280, 5 * KIB, 16 * KIB};
    free_delay = delay;
    for (size_t i = 0; i < COUNT_OF(classes); i++) {
        class_bytes = classes[i];
        struct outcome outcome = run_in_child(evict_and_pack);
        if (outcome.status != 0) fail_msg("%zu bytes: %s", class_bytes, outcome.errors);
    }
}

TEST(one_pass_packs_what_random_eviction_has_left)
{
    pack_each_size(0);
}

TEST(it_does_so_if_no_old_block_is_freed_until_the_end)
{
    pack_each_size(MAX_ITEMS);
}

static int most_first(const void *left, const void *right)
{
    return *(const int *)right - *(const int *)left;
}

/* How many huge pages it takes to cover three quarters of the items. */
static size_t granules_with_most_items(void)
{
    int counts[1024] = {0}, total = 0;
    for (size_t i = 0; i < item_count; i++) {
        if (!items[i]) continue;
        counts[((uintptr_t)items[i] >> GRANULE_SHIFT) % COUNT_OF(counts)]++;
        total++;
    }
    qsort(counts, COUNT_OF(counts), sizeof *counts, most_first);
    size_t granules = 0;
    for (int covered = 0; covered < total * 3 / 4; granules++) covered += counts[granules];
    return granules;
}

CHILD_TEST(a_pass_gathers_blocks_in_few_huge_pages)
{
    fill(MAX_ITEMS, 1024);
    evict(90);
    REQUIRE(granules_with_most_items() >= 45);
    pass();
    REQUIRE(granules_with_most_items() <= 12);
}

static void fill_a_share(void)
{
    fill(MAX_ITEMS / 2 / OWNERS, 256);
}

CHILD_TEST(blocks_move_in_the_homes_of_sleeping_and_ended_threads)
{
    struct sleeper owners[OWNERS];
    for (size_t i = 0; i < OWNERS; i++) sleeper_start(&owners[i]);
    for (size_t i = 0; i < OWNERS; i++) sleeper_do(&owners[i], fill_a_share);
    unsigned first = home_of_block(items[item_count / OWNERS - 1]);
    REQUIRE(!is_commons(first) && first != home_of_block(items[item_count - 1]));
    sleeper_end(&owners[0]);
    evict(90);
    pass();
    require_packed();

    /* The homes still work. */
    for (size_t i = 1; i < OWNERS; i++) sleeper_do(&owners[i], fill_a_share);
    for (size_t i = 1; i < OWNERS; i++) sleeper_end(&owners[i]);
    evict(100);
    REQUIRE(heap_live_blocks() == 0 && bytes_in_spans() == 0);
}

CHILD_TEST(a_lone_block_moves_at_the_first_call_into_a_span_that_is_nearly_full)
{
    fill(16, 8 * KIB);
    REQUIRE(span_run(span_of(items[0])) != span_run(span_of(items[15])));
    for (size_t i = 1; i <= 8; i++) drop(i);
    weir_trim();
    REQUIRE(!copy_of(15));
    void *copy = copy_of(0);
    REQUIRE(copy && free_count_at(copy) == 0);
}

/* ---- When it declines ---- */

CHILD_TEST(a_pass_over_a_dense_heap_moves_nothing)
{
    while (item_count < MAX_ITEMS / 2) fill(1, (size_t)64 << random_below(&seed, 6));
    REQUIRE(pass() == 0);
}

CHILD_TEST(nor_does_one_over_spans_that_are_an_eighth_free)
{
    fill(4096, 2 * KIB);
    for (size_t i = 0; i < item_count; i += 8) drop(i);
    weir_trim();
    REQUIRE(statistic("spare_bytes") >= MIB && statistic("fragmented_bytes") == 0 && pass() == 0);
}

CHILD_TEST(passes_come_to_an_end_whatever_was_evicted)
{
    for (size_t percent = 20; percent < 100; percent += 15) {
        item_count = 0;
        while (item_count < 20000) fill(1, (size_t)64 << random_below(&seed, 7));
        evict(percent);
        pass_until_nothing_moves(percent % 2 ? 0 : MAX_ITEMS);
        evict(100);
    }
}

CHILD_TEST(blocks_that_have_their_tiles_to_themselves_stay)
{
    REQUIRE(!weir_defrag_copy(NULL));
    for (size_t bytes = 64 * KIB; bytes <= 64 * MIB; bytes *= 4) {
        void *blocks[3];
        for (size_t i = 0; i < COUNT_OF(blocks); i++) blocks[i] = weir_malloc(bytes - OVERHEAD);
        weir_free(blocks[0]);
        weir_trim();
        REQUIRE(blocks[2] && !weir_defrag_copy(blocks[2]));
    }
}

static weir_oom_action forbidden(size_t size, size_t alignment, void *context)
{
    (void)size, (void)alignment, (void)context;
    abort();
}

static int forbid_call(const struct site *site)
{
    (void)site;
    abort();
}

CHILD_TEST(it_needs_no_memory_no_system_call_and_no_handler)
{
    fill(20000, 512);
    evict(90);
    weir_set_oom_handler((weir_oom_handler){forbidden, NULL});
    weir_set_limit(1);
    size_t held = statistic("held_bytes"), live = statistic("live_bytes"), copies = 0;
    wr_seam.before_syscall = forbid_call;
    /* No old block is freed, so the holes run out. */
    for (size_t before = SIZE_MAX; copies != before;) {
        before = copies;
        for (size_t i = 0; i < item_count; i++) copies += copy_of(i) != NULL;
    }
    wr_seam.before_syscall = NULL;
    REQUIRE(copies > 2000 && statistic("live_bytes") == live + copies * 512);
    REQUIRE(statistic("held_bytes") == held && statistic("failures") == 0);
}

/* ---- What a copy keeps ---- */

CHILD_TEST(a_copy_is_aligned_as_its_block_was_asked_to_be)
{
    for (size_t alignment = 32; alignment <= 8 * KIB; alignment *= 4) {
        item_count = 0;
        while (item_count < 3000) add(weir_aligned_alloc(alignment, alignment * 2 + 1));
        evict(80);
        REQUIRE(pass() > 0);
        for (size_t i = 0; i < item_count; i++) REQUIRE((uintptr_t)items[i] % alignment == 0);
        evict(100);
    }
}

static uint64_t profiled(enum tally tally)
{
    uint64_t total = 0;
    for (struct call_stack *stack = wr_call_stack_newest(); stack; stack = stack->older)
        total += shared_load(&stack->tallies[tally], relaxed);
    return total;
}

CHILD_TEST(a_profile_is_the_same_after_a_pass)
{
    (void)wr_option_set(OPTION_PROFILE, (uintptr_t) "/dev/null");
    wr_modes_choose();
    fill(8000, 8 * KIB);
    evict(70);
    uint64_t live = profiled(LIVE_BYTES), total = profiled(TOTAL_BYTES);
    const struct call_stack *newest = wr_call_stack_newest();

    /* A program may also throw the copy away. */
    size_t sampled = 0;
    for (size_t i = 0; i < item_count; i++) {
        void *copy = copy_of(i);
        sampled += profiled(LIVE_BYTES) > live;
        weir_free(copy);
    }
    REQUIRE(sampled > 0 && profiled(LIVE_BYTES) == live);
    weir_trim();
    REQUIRE(pass() > 0 && profiled(LIVE_BYTES) == live);
    REQUIRE(profiled(TOTAL_BYTES) == total && wr_call_stack_newest() == newest);
    evict(100);
    REQUIRE(profiled(LIVE_BYTES) == 0);
}

/* ---- Named heaps ---- */

static void fill_in(weir_heap *heap, size_t count, size_t bytes)
{
    while (count--) add(weir_heap_malloc(heap, bytes - OVERHEAD));
}

static void pack_two_tenants_at_their_limits(void)
{
    weir_heap *heaps[] = {new_heap(), new_heap(), NULL};
    for (size_t left = min_size(16 * MIB / class_bytes, 30000); left > 0; left--)
        for (size_t i = 0; i < COUNT_OF(heaps); i++) fill_in(heaps[i], 1, class_bytes);
    evict(80);
    size_t live[2], before = bytes_in_spans(), foretold = statistic("fragmented_bytes");
    for (size_t i = 0; i < COUNT_OF(live); i++) {
        live[i] = figure(heaps[i], "live_bytes");
        weir_heap_set_limit(heaps[i], 1);
        weir_heap_set_oom_handler(heaps[i], (weir_oom_handler){forbidden, NULL});
    }
    pass_with_delay(100);
    size_t gained = before - bytes_in_spans();
    REQUIRE(gained > foretold * 2 / 3 && gained < foretold * 9 / 8);
    pass_until_nothing_moves(0);
    for (size_t i = 0; i < COUNT_OF(live); i++) {
        REQUIRE(figure(heaps[i], "live_bytes") == live[i] && figure(heaps[i], "failures") == 0);
        REQUIRE(figure(heaps[i], "held_bytes") <= live[i] * 9 / 8 + 2 * TILE_BYTES);
        weir_heap_destroy(heaps[i]);
    }
    /* The copies have gone with their heaps. */
    for (size_t i = 2; i < item_count; i += COUNT_OF(heaps)) drop(i);
    REQUIRE(live_blocks() == 0);
}

TEST(a_named_heap_is_packed_by_itself_and_keeps_its_counts)
{
    static const size_t classes[] = {64, 1024, 5 * KIB, 16 * KIB, 32 * KIB};
    for (size_t i = 0; i < COUNT_OF(classes); i++) {
        class_bytes = classes[i];
        struct outcome outcome = run_in_child(pack_two_tenants_at_their_limits);
        if (outcome.status != 0) fail_msg("%zu bytes: %s", class_bytes, outcome.errors);
    }
}

CHILD_TEST(heaps_that_have_a_sparse_span_each_are_not_fragmented)
{
    for (size_t left = 100; left > 0; left--) fill_in(new_heap(), 64, 1024);
    evict(80);
    REQUIRE(statistic("fragmented_bytes") == 0 && pass() == 0);
}

CHILD_TEST(samples_stay_true_in_a_named_heap_and_after_it_is_dissolved)
{
    (void)wr_option_set(OPTION_PROFILE, (uintptr_t) "/dev/null");
    wr_modes_choose();
    weir_heap *heap = new_heap();
    fill(4000, 4 * KIB);
    fill_in(heap, 16000, 4 * KIB);
    evict(50);
    uint64_t live = profiled(LIVE_BYTES);
    REQUIRE(pass() > 0 && profiled(LIVE_BYTES) == live);
    weir_heap_dissolve(heap);
    evict(60);
    live = profiled(LIVE_BYTES);
    REQUIRE(live > 0 && pass() > 0 && profiled(LIVE_BYTES) == live);
    evict(100);
    REQUIRE(profiled(LIVE_BYTES) == 0);
}

/* ---- The statistic ---- */

CHILD_TEST(fragmented_bytes_foretells_what_a_pass_gains)
{
    while (item_count < MAX_ITEMS / 2) fill(1, (size_t)64 << random_below(&seed, 7));
    REQUIRE(statistic("fragmented_bytes") == 0);
    evict(90);
    size_t before = bytes_in_spans(), foretold = statistic("fragmented_bytes");
    REQUIRE(foretold > before * 3 / 4 && foretold <= statistic("spare_bytes"));
    pass();
    size_t gained = before - bytes_in_spans();
    REQUIRE(gained > foretold * 19 / 20 && gained < foretold * 21 / 20);
    REQUIRE(statistic("fragmented_bytes") < foretold / 50);
}

/* ---- Cost ---- */

static size_t steps;

static void count_step(const struct site *site, const void *address)
{
    (void)address;
    steps += strstr(site->file, "span/defrag.c") != NULL;
}

CHILD_TEST(a_call_takes_few_steps_on_a_large_heap)
{
    /* Low tiles that a search must pass over. They are never touched. */
    for (size_t i = 0; i < 2 * GIB / (16 * MIB); i++) REQUIRE(weir_calloc(1, 16 * MIB));
    /* Each span that is fuller than all before it costs a lap of the heap. There are up to ten, as
     * the seed has it, so it takes this many calls to show the cost of one. */
    enum { CALLS = 4000 };
    fill((size_t)4 * CALLS, 8 * KIB);
    evict(75);
    wr_seam.before_atomic = count_step;
    REQUIRE(pass() > CALLS / 4);
    REQUIRE(steps < (size_t)CALLS * 200);
}

int main(void)
{
    seed = test_seed();
    /* The tests compare readings of a heap that only they change. */
    (void)wr_option_set(OPTION_PURGE_DELAY, PURGE_NEVER);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(one_pass_packs_what_random_eviction_has_left),
        cmocka_unit_test(it_does_so_if_no_old_block_is_freed_until_the_end),
        cmocka_unit_test(a_pass_gathers_blocks_in_few_huge_pages),
        cmocka_unit_test(blocks_move_in_the_homes_of_sleeping_and_ended_threads),
        cmocka_unit_test(a_lone_block_moves_at_the_first_call_into_a_span_that_is_nearly_full),
        cmocka_unit_test(a_pass_over_a_dense_heap_moves_nothing),
        cmocka_unit_test(nor_does_one_over_spans_that_are_an_eighth_free),
        cmocka_unit_test(passes_come_to_an_end_whatever_was_evicted),
        cmocka_unit_test(blocks_that_have_their_tiles_to_themselves_stay),
        cmocka_unit_test(it_needs_no_memory_no_system_call_and_no_handler),
        cmocka_unit_test(a_copy_is_aligned_as_its_block_was_asked_to_be),
        cmocka_unit_test(a_profile_is_the_same_after_a_pass),
        cmocka_unit_test(a_named_heap_is_packed_by_itself_and_keeps_its_counts),
        cmocka_unit_test(heaps_that_have_a_sparse_span_each_are_not_fragmented),
        cmocka_unit_test(samples_stay_true_in_a_named_heap_and_after_it_is_dissolved),
        cmocka_unit_test(fragmented_bytes_foretells_what_a_pass_gains),
        cmocka_unit_test(a_call_takes_few_steps_on_a_large_heap),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
