/* Named heaps: whose a block is, what is counted, and how a heap ends. */
#include "cache/shelf.h"
#include "heap/named.h"
#include "span/home.h"
#include "span/supply.h"
#include "support/sleeper.h"

#include "heap/tenants.h"

#include <signal.h>

static weir_heap *heap;
static struct sleeper sleeper;
static void *blocks[COUNT_OF(sizes)];

static void allocate_in_every_tier(void)
{
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        REQUIRE((blocks[i] = weir_heap_malloc(heap, sizes[i])) && weir_heap_of(blocks[i]) == heap);
        memset(blocks[i], (int)i + 1, min_size(sizes[i], MIB));
    }
}

static void free_every_tier(void)
{
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        REQUIRE(all_bytes_are(blocks[i], min_size(sizes[i], MIB), (int)i + 1));
        weir_free(blocks[i]);
    }
}

static size_t usable_in_every_tier(void)
{
    size_t bytes = 0;
    for (size_t i = 0; i < COUNT_OF(sizes); i++) bytes += weir_usable_size(blocks[i]);
    return bytes;
}

/* ---- Blocks ---- */

CHILD_TEST(live_bytes_follow_the_blocks_whichever_thread_frees_them)
{
    heap = new_heap();
    weir_heap *other = new_heap();
    sleeper_start(&sleeper);
    allocate_in_every_tier();
    REQUIRE(WEIR_CHECKED || figure(heap, "live_bytes") == usable_in_every_tier());
    REQUIRE(figure(heap, "held_bytes") >= figure(heap, "live_bytes"));
    REQUIRE(figure(NULL, "live_bytes") == figure(heap, "live_bytes"));
    REQUIRE(figure(other, "held_bytes") == 0 && live_blocks() == COUNT_OF(sizes));
    sleeper_do(&sleeper, free_every_tier);
    REQUIRE(figure(heap, "live_bytes") == 0 && figure(NULL, "live_bytes") == 0);
    weir_trim();
    REQUIRE(figure(heap, "held_bytes") == 0 && live_blocks() == 0);
}

CHILD_TEST(a_freed_block_goes_to_no_other_heap)
{
    weir_heap *heaps[SHELF_COUNT + 2] = {NULL};
    for (size_t i = 1; i < COUNT_OF(heaps); i++) heaps[i] = new_heap();
    uint64_t seed = test_seed();
    for (int turn = 0; turn < 20000; turn++) {
        weir_heap *wanted = heaps[random_below(&seed, turn % 2 ? 3 : COUNT_OF(heaps))];
        size_t size = 16 << random_below(&seed, 8);
        void *block = weir_heap_malloc(wanted, size);
        REQUIRE(block && weir_heap_of(block) == wanted && weir_usable_size(block) >= size);
        weir_free(block);
    }
    REQUIRE(live_blocks() == 0);
}

CHILD_TEST(realloc_stays_in_the_blocks_heap_between_all_tiers)
{
    heap = new_heap();
    weir_heap *current = new_heap();
    for (size_t from = 0; from < COUNT_OF(sizes); from++) {
        for (size_t to = 0; to < COUNT_OF(sizes); to++) {
            weir_heap *home = (from + to) % 4 ? heap : NULL;
            size_t kept = min_size(min_size(sizes[from], sizes[to] * 2), 4 * KIB);
            void *block = memset(weir_heap_malloc(home, sizes[from]), 7, kept);
            weir_heap_set_current(current);
            block = weir_realloc(block, sizes[to] * 2);
            weir_heap_set_current(NULL);
            REQUIRE(block && weir_heap_of(block) == home && all_bytes_are(block, kept, 7));
            REQUIRE(WEIR_CHECKED || !home || figure(heap, "live_bytes") == weir_usable_size(block));
            weir_free(block);
        }
    }
    REQUIRE(figure(heap, "live_bytes") == 0 && figure(current, "held_bytes") == 0);
    REQUIRE(live_blocks() == 0);
}

CHILD_TEST(calloc_zeroes_and_aligned_alloc_aligns)
{
    heap = new_heap();
    for (size_t i = 0; i < COUNT_OF(sizes) - 1; i++) {
        weir_free(memset(weir_heap_malloc(heap, sizes[i]), 1, sizes[i]));
        void *block = weir_heap_calloc(heap, sizes[i], 1);
        REQUIRE(block && weir_heap_of(block) == heap && all_bytes_are(block, sizes[i], 0));
    }
    for (size_t alignment = 1; alignment <= 16 * MIB; alignment *= 2) {
        for (size_t size = 0; size <= 100; size += 100) {
            void *block = weir_heap_aligned_alloc(heap, alignment, size);
            REQUIRE(block && (uintptr_t)block % alignment == 0 && weir_heap_of(block) == heap);
        }
    }
    volatile size_t too_much = SIZE_MAX / 2, odd = 24;
    REQUIRE(!weir_heap_calloc(heap, too_much, 4) && errno == ENOMEM);
    REQUIRE(!weir_heap_aligned_alloc(heap, odd, 8) && errno == EINVAL);
    weir_heap_destroy(heap);
    REQUIRE(live_blocks() == 0);
}

CHILD_TEST(a_heap_may_have_blocks_that_lie_far_apart)
{
    heap = new_heap();
    void *near = weir_heap_malloc(heap, 48), *far = near;
    while ((uintptr_t)far >> DEED_LEAF_SHIFT == (uintptr_t)near >> DEED_LEAF_SHIFT)
        REQUIRE((far = weir_heap_malloc(heap, GIB / 2)));
    REQUIRE(weir_heap_of(near) == heap && weir_heap_of(far) == heap && !heap_check());
    weir_heap_destroy(heap);
    REQUIRE(live_blocks() == 0);
}

/* ---- The current heap ---- */

static void allocate_by_default(void)
{
    REQUIRE(weir_heap_of(weir_malloc(48)) == NULL);
}

CHILD_TEST(the_current_heap_serves_its_threads_calls_and_no_others)
{
    heap = new_heap();
    sleeper_start(&sleeper);
    void *early = weir_malloc(48);
    weir_free(weir_malloc(48));
    REQUIRE(weir_heap_set_current(heap) == NULL);
    for (int turn = 0; turn < 3; turn++) {
        void *made[] = {weir_malloc(48), weir_calloc(1, 48), weir_aligned_alloc(64, 48),
                        weir_realloc(NULL, 48), weir_malloc(MIB)};
        for (size_t i = 0; i < COUNT_OF(made); i++) {
            REQUIRE(weir_heap_of(made[i]) == heap);
            weir_free(made[i]);
        }
        weir_free(early);
        REQUIRE((early = weir_heap_malloc(NULL, 48)) && weir_heap_of(early) == NULL);
    }
    sleeper_do(&sleeper, allocate_by_default);
    REQUIRE(weir_heap_set_current(NULL) == heap);
    allocate_by_default();
}

static void begin_in_the_heap(void)
{
    weir_heap_set_current(heap);
    for (int turn = 0; turn < 3; turn++) REQUIRE(weir_heap_of(weir_malloc(48)) == heap);
}

CHILD_TEST(a_thread_may_begin_and_end_with_a_current_heap)
{
    heap = new_heap();
    sleeper_start(&sleeper);
    sleeper_do(&sleeper, begin_in_the_heap);
    sleeper_end(&sleeper);
    sleeper_start(&sleeper);
    sleeper_do(&sleeper, allocate_by_default);
}

CHILD_TEST(ending_ones_current_heap_makes_the_default_current)
{
    heap = new_heap();
    begin_in_the_heap();
    weir_heap_destroy(heap);
    allocate_by_default();
}

/* ---- Destroying ---- */

static void leave_blocks_on_shelves(void)
{
    for (size_t i = 0; i < 4; i++) weir_free(weir_heap_malloc(heap, sizes[i]));
}

CHILD_TEST(destroying_frees_every_block_and_spares_the_other_heaps)
{
    heap = new_heap();
    allocate_in_every_tier();
    heap = new_heap();
    sleeper_start(&sleeper);
    sleeper_do(&sleeper, leave_blocks_on_shelves);
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        for (size_t bytes = 0; bytes < 200 * KIB; bytes += sizes[i] + 16)
            REQUIRE(weir_heap_malloc(heap, sizes[i]));
    weir_heap_destroy(heap);
    heap_pause(); /* the scavenger may be taking the sleeper's cache */
    REQUIRE(live_blocks() == COUNT_OF(sizes));
    free_every_tier();
    weir_trim();
    REQUIRE(live_blocks() == 0 && figure(NULL, "held_bytes") == figure(NULL, "metadata_bytes"));
}

static void keep_a_few_blocks(void)
{
    for (size_t i = 0; i < 4; i++) blocks[i] = weir_heap_malloc(heap, sizes[i]);
    leave_blocks_on_shelves();
}

CHILD_TEST(a_shelf_of_a_destroyed_heap_never_serves_a_later_one)
{
    sleeper_start(&sleeper);
    for (int turn = 0; turn < 600; turn++) {
        heap = new_heap();
        sleeper_do(&sleeper, keep_a_few_blocks);
        for (size_t i = 0; i < 4; i++) REQUIRE(weir_heap_of(blocks[i]) == heap);
        weir_heap_destroy(heap);
    }
    REQUIRE(live_blocks() == 0 && table_count(&wr_named) <= SHELF_COUNT + 16);
}

static size_t steps;

static void count_step(const struct site *site, const void *address)
{
    (void)site, (void)address;
    steps++;
}

static size_t steps_to_destroy(size_t size, size_t bytes)
{
    heap = new_heap();
    for (size_t done = 0; done < bytes; done += size) REQUIRE(weir_heap_malloc(heap, size));
    steps = 0;
    wr_seam.before_atomic = count_step;
    wr_named_close((uintptr_t)heap, NAMED_DESTROYED, "test");
    wr_seam.before_atomic = NULL;
    return steps;
}

CHILD_TEST(destroying_takes_steps_for_its_spans_but_not_for_its_blocks_or_other_heaps)
{
    size_t alone = steps_to_destroy(1024, MIB);
    REQUIRE(steps_to_destroy(16, 4 * MIB) < 4 * MIB / 16 / 4);
    weir_heap *other = new_heap();
    for (size_t i = 0; i < 64 * KIB; i++) REQUIRE(weir_heap_malloc(other, 1024));
    REQUIRE(steps_to_destroy(1024, MIB) < 2 * alone);
}

/* ---- Dissolving ---- */

CHILD_TEST(a_dissolved_heaps_blocks_live_on_in_the_default_heap)
{
    heap = new_heap();
    sleeper_start(&sleeper);
    sleeper_do(&sleeper, leave_blocks_on_shelves);
    allocate_in_every_tier();
    weir_heap_dissolve(heap);
    heap = new_heap();
    REQUIRE(live_blocks() == COUNT_OF(sizes));
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        REQUIRE(weir_heap_of(blocks[i]) == NULL);
        REQUIRE((blocks[i] = weir_realloc(blocks[i], 2 * sizes[i])) && !weir_heap_of(blocks[i]));
    }
    sleeper_do(&sleeper, free_every_tier);
    weir_trim();
    REQUIRE(live_blocks() == 0 && figure(NULL, "held_bytes") == figure(NULL, "metadata_bytes"));
}

CHILD_TEST(its_record_and_the_room_in_its_spans_are_used_again)
{
    enum { HEAPS = 200, SIZE = 2000 };
    for (size_t i = 0; i < HEAPS; i++) {
        heap = new_heap();
        for (size_t count = i % 2 ? 1 : 70; count > 0; count--)
            REQUIRE(weir_heap_malloc(heap, SIZE));
        weir_heap_dissolve(heap);
    }
    REQUIRE(table_count(&wr_named) == 1);
    size_t held = figure(NULL, "held_bytes");
    for (size_t i = 0; i < HEAPS * 10; i++) REQUIRE(weir_malloc(SIZE));
    REQUIRE(figure(NULL, "held_bytes") < held + MIB / 4 && !heap_check());
}

CHILD_TEST(a_span_that_a_sweep_holds_meanwhile_follows_later)
{
    for (int destroys = 0; destroys < 2; destroys++) {
        heap = new_heap();
        void *block = weir_heap_malloc(heap, 48);
        struct span span = {region_of(block), tile_of(region_of(block), block)};
        unsigned kind = state_kind(span_state(span));
        REQUIRE(wr_span_hold(span, kind));
        (destroys ? weir_heap_destroy : weir_heap_dissolve)(heap);
        REQUIRE(deed_at(block));
        wr_span_let_go(span, kind, 0);
        weir_trim();
        REQUIRE(!deed_at(block) && live_blocks() == 1);
    }
}

/* ---- How many, and what they cost ---- */

CHILD_TEST(an_empty_heap_is_small_and_creation_fails_cleanly_at_the_maximum)
{
    static weir_heap *heaps[MAX_NAMED_HEAPS];
    weir_free(weir_malloc(1));
    size_t held = figure(NULL, "held_bytes");
    for (size_t i = 0; i < MAX_NAMED_HEAPS; i++) heaps[i] = new_heap();
    REQUIRE(figure(NULL, "held_bytes") - held <= MAX_NAMED_HEAPS * 2 * KIB);
    REQUIRE(!weir_heap_create("one more") && errno == EAGAIN);
    weir_heap_destroy(heaps[7]);
    heaps[7] = new_heap();
    for (size_t i = 0; i < MAX_NAMED_HEAPS; i += 64)
        REQUIRE(weir_heap_of(weir_heap_malloc(heaps[i], 16)) == heaps[i]);
    for (size_t i = 0; i < MAX_NAMED_HEAPS; i++) weir_heap_destroy(heaps[i]);
    REQUIRE(live_blocks() == 0);
}

CHILD_TEST(a_program_without_named_heaps_maps_nothing_for_them)
{
    allocate_in_every_tier();
    free_every_tier();
    REQUIRE(!wr_deed_root.raw && !wr_named.chunks[0].raw && !shelves_of(wr_thread_cache));
}

/* ---- Bad input ---- */

TEST(a_name_is_a_short_text)
{
    char longest[NAME_BYTES + 1] = {0};
    const char *bad[] = {NULL,           "",           memset(longest, 'x', NAME_BYTES),
                         "\x80",         "\xc3",       "\xc0\xaf",
                         "\xed\xa0\x80", "\xe2\x82 x", "\xf4\x90\x80\x80",
                         "\xff"};
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        errno = 0;
        assert_null(weir_heap_create(bad[i]));
        assert_int_equal(errno, EINVAL);
    }
    const char *good[] = {longest + 1, "\xc3\xa9\xe2\x82\xac\xf0\x9f\x8c\x8a", "\"\\\n\t"};
    for (size_t i = 0; i < COUNT_OF(good); i++) {
        assert_non_null(heap = weir_heap_create(good[i]));
        uint64_t value = 7;
        assert_true(weir_heap_stat(heap, "spare_bytes", &value) == -1 && errno == ENOENT);
        assert_true(weir_heap_stat(NULL, "live_bytes", &value) == -1 && errno == EINVAL);
        assert_int_equal(value, 7);
        weir_heap_destroy(heap);
    }
    weir_heap_destroy(NULL);
    weir_heap_dissolve(NULL);
}

static int mistake;

static void use_after_the_end(void)
{
    heap = new_heap();
    void *block = weir_heap_malloc(heap, 48);
    weir_free(weir_heap_malloc(heap, 48));
    if (mistake == 0) weir_free(weir_heap_malloc((weir_heap *)(uintptr_t)(1000 * KEY_STRIDE), 48));
    (mistake == 1 ? weir_heap_dissolve : weir_heap_destroy)(heap);
    if (mistake == 2) weir_heap_destroy(heap);
    if (mistake == 3) weir_heap_set_current(heap);
    if (mistake == 4) weir_free(block);
    if (mistake == 5 && weir_realloc(block, 100)) return;
    weir_free(weir_heap_malloc(heap, 48));
}

TEST(a_heap_that_has_ended_is_named_when_it_is_used)
{
    const char *destroyed = "the heap \"tenant\" has been destroyed";
    const char *block = WEIR_CHECKED ? destroyed : "no block starts here";
    const char *reports[] = {
        "not a heap", "the heap \"tenant\" has been dissolved", destroyed, destroyed, block, block};
    for (mistake = 0; mistake < (int)COUNT_OF(reports); mistake++) {
        struct outcome outcome = run_in_child(use_after_the_end);
        assert_true(WIFSIGNALED(outcome.status) && WTERMSIG(outcome.status) == SIGABRT);
        if (!strstr(outcome.errors, reports[mistake])) fail_msg("%d: %s", mistake, outcome.errors);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(live_bytes_follow_the_blocks_whichever_thread_frees_them),
        cmocka_unit_test(a_freed_block_goes_to_no_other_heap),
        cmocka_unit_test(realloc_stays_in_the_blocks_heap_between_all_tiers),
        cmocka_unit_test(calloc_zeroes_and_aligned_alloc_aligns),
        cmocka_unit_test(a_heap_may_have_blocks_that_lie_far_apart),
        cmocka_unit_test(the_current_heap_serves_its_threads_calls_and_no_others),
        cmocka_unit_test(a_thread_may_begin_and_end_with_a_current_heap),
        cmocka_unit_test(ending_ones_current_heap_makes_the_default_current),
        cmocka_unit_test(destroying_frees_every_block_and_spares_the_other_heaps),
        cmocka_unit_test(a_shelf_of_a_destroyed_heap_never_serves_a_later_one),
        cmocka_unit_test(
            destroying_takes_steps_for_its_spans_but_not_for_its_blocks_or_other_heaps),
        cmocka_unit_test(a_dissolved_heaps_blocks_live_on_in_the_default_heap),
        cmocka_unit_test(its_record_and_the_room_in_its_spans_are_used_again),
        cmocka_unit_test(a_span_that_a_sweep_holds_meanwhile_follows_later),
        cmocka_unit_test(an_empty_heap_is_small_and_creation_fails_cleanly_at_the_maximum),
        cmocka_unit_test(a_program_without_named_heaps_maps_nothing_for_them),
        cmocka_unit_test(a_name_is_a_short_text),
        cmocka_unit_test(a_heap_that_has_ended_is_named_when_it_is_used),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
