/* The checker passes a sound heap, and names each kind of damage that is planted in it. */
#include "cache/owner.h"
#include "config/options.h"
#include "page/account.h"
#include "page/giant.h"
#include "page/page_heap.h"
#include "page/purge.h"
#include "page/search.h"
#include "remote/remote.h"
#include "span/class_map.h"
#include "span/span.h"
#include "support/heap_check.h"

#include <setjmp.h>
#include <stdarg.h>
#include <string.h>

#include <cmocka.h>

enum { SMALL_BYTES = 1280, HOMED_BYTES = 256, SMALL_BLOCKS = 3000, LIVE_BLOCKS = SMALL_BLOCKS + 2 };

static char *small[SMALL_BLOCKS], *homed[SMALL_BLOCKS], *large, *giant;
static unsigned small_class;

/* Leaves blocks in a cache, in batches and in their spans. */
static int build_heap(void **state)
{
    (void)state;
    wr_option_set(OPTION_PURGE_DELAY, PURGE_NEVER);
    small_class = class_of_size(SMALL_BYTES);
    large = weir_malloc(MIB);
    giant = weir_malloc(40 * MIB);
    for (size_t i = 0; i < SMALL_BLOCKS; i++) small[i] = weir_malloc(SMALL_BYTES);
    for (size_t i = 0; i < SMALL_BLOCKS; i++) homed[i] = weir_malloc(HOMED_BYTES);
    for (size_t i = 1; i < SMALL_BLOCKS; i += 2) {
        weir_free(small[i]);
        weir_free(homed[i]);
        if (i == SMALL_BLOCKS / 2 + 1) weir_trim();
    }
    return 0;
}

static void expect_damage(const char *words)
{
    const char *damage = heap_check();
    if (!damage || !strstr(damage, words))
        fail_msg("expected \"%s\", got \"%s\"", words, damage ? damage : "a sound heap");
}

#define EXPECT_DAMAGE(place, value, words) \
    do {                                   \
        __typeof__(place) saved = (place); \
        (place) = (value);                 \
        expect_damage(words);              \
        (place) = saved;                   \
        assert_null(heap_check());         \
    } while (0)

static struct span span_of(const void *block)
{
    struct region *region = region_of(block);
    size_t tile = tile_of(region, block);
    return (struct span){region, tile - (block == large ? 0 : region->offset[tile])};
}

static struct tiles a_clean_tile(void)
{
    struct tiles tile;
    assert_true(wr_tiles_take(1, 1, FOR_SMALL_BLOCKS, &tile));
    assert_int_equal(wr_tiles_give_purged(tile), TILE_BYTES);
    return tile;
}

static struct stack *full_list(void)
{
    for (size_t shard = 0; shard < MAX_SHARDS; shard++)
        if (!stack_is_empty(&wr_remote_lists[shard][small_class].full))
            return &wr_remote_lists[shard][small_class].full;
    fail_msg("no batch was sent");
    return NULL;
}

static void live_blocks_of_every_tier_are_counted(void **state)
{
    (void)state;
    assert_int_equal(heap_live_blocks(), LIVE_BLOCKS);
}

static void damaged_tiles_are_found(void **state)
{
    (void)state;
    struct span run = span_of(large);
    uint64_t *word = &run.region->granules[run.tile / GRANULE_TILES].raw;
    uint64_t bit = bit_range(run.tile % GRANULE_TILES, 1);
    EXPECT_DAMAGE(*word, *word | bit << ONLY_DIRTY, "dirty tiles that are not free");
    EXPECT_DAMAGE(*word, *word | bit << 1, "is free");
    EXPECT_DAMAGE(run.region->granules[REGION_GRANULES - 1].raw, 1, "not mapped");
    EXPECT_DAMAGE(run.region->vacant.raw, run.region->mapped.raw, "mapped or vacant");
    EXPECT_DAMAGE(run.region->pins.raw, 1, "1 pins");
    EXPECT_DAMAGE(run.region->kind[run.tile], 3, "is of kind 3");
    EXPECT_DAMAGE(span_run(run)->state.raw, 0, "neither free nor in a run");
    EXPECT_DAMAGE(run.region->bitmaps[run.tile + 1][9].raw, 1, "not blank");
    struct tiles clean = a_clean_tile();
    EXPECT_DAMAGE(clean.region->written[clean.first], true, "marked as written");
}

static void damaged_maps_are_found(void **state)
{
    (void)state;
    EXPECT_DAMAGE(class_entry_of(small[0])->size_class, 1, "the class map gives 1");
    EXPECT_DAMAGE(address_entry(large)->raw, 0, "has lost granule");
    EXPECT_DAMAGE(address_entry(giant)->raw, 0, "0 giant blocks");
    EXPECT_DAMAGE(wr_giant.kept[0].raw, (uintptr_t)giant >> GRANULE_SHIFT << 32 | 1, "overlaps");
}

static void damaged_spans_are_found(void **state)
{
    (void)state;
    struct span span = span_of(small[100]);
    struct run *run = span_run(span);
    struct tile_set *hints = &span.region->hints[small_class];
    EXPECT_DAMAGE(run->state.raw, run->state.raw + 1, "counts");
    EXPECT_DAMAGE(run->state.raw, run->state.raw | SPAN_HELD, "is held");
    EXPECT_DAMAGE(run->bitmap[0].raw, 0, "counts");
    EXPECT_DAMAGE(run->bitmap[RUN_INLINE_WORDS - 1].raw, 1, "never handed out");
    EXPECT_DAMAGE(span.region->offset[span.tile], 1, "offset");
    EXPECT_DAMAGE(hints->words[span.tile / 64].raw, 0, "no hint");
    EXPECT_DAMAGE(hints->summary.raw, 0, "no hint");
}

static void damaged_homes_are_found(void **state)
{
    (void)state;
    struct span span = span_of(homed[1000]);
    unsigned home = state_home(span_state(span));
    assert_false(is_commons(home));
    EXPECT_DAMAGE(span.region->home[span.tile].raw, kind_of_home(home), "the wrong home");
    size_t size_class;
    /* The tiny build's window may not reach so far. */
    if (!WEIR_TINY || (class_map_get(homed[1000], &size_class) && size_class))
        EXPECT_DAMAGE(class_entry_of(homed[1000])->home_tag, tag_of_home(home) ^ 1, "wrong tag");
    EXPECT_DAMAGE(span_run(span)->link.raw, span.region->number * REGION_TILES + span.tile + 1,
                  "a span twice");
    EXPECT_DAMAGE(span_run(span)->link.raw, 0, "on no stack");
    EXPECT_DAMAGE(home_at(home)->spans.raw, 0, "the homes count");
    EXPECT_DAMAGE(wr_donors[kind_of_home(home)].homes.top.raw, 0, "no donor");
    EXPECT_DAMAGE(wr_thread_cache->homing[1].in_outbox.raw, 1, "outbox");
}

static void a_run_that_a_hint_hides_is_found(void **state)
{
    (void)state;
    struct tiles tile = a_clean_tile();
    wr_purge_dirty_tiles(&(struct purge){0});
    assert_true(wr_search_region(tile.region, 1, 1, ONLY_DIRTY) == NO_RUN);
    uint64_t *word = &tile.region->granules[first_granule(tile)].raw;
    EXPECT_DAMAGE(*word, *word | granule_mask(tile, first_granule(tile)) << ONLY_DIRTY, "hides");
}

static void damaged_caches_are_found(void **state)
{
    (void)state;
    struct cache *cache = wr_thread_cache;
    char **cached = (char **)base_of(cache, small_class);
    char **batched = table_at(&wr_batch_blocks, stack_index(full_list()->top.raw));
    EXPECT_DAMAGE(cached[0], batched[0], "present twice");
    EXPECT_DAMAGE(cached[0], small[101], "also free in its span");
    EXPECT_DAMAGE(cached[0], cached[0] + 16, "not the start");
    EXPECT_DAMAGE(cached[0], large, "in no span");
    EXPECT_DAMAGE(cached[-1], large, "bad array");
    EXPECT_DAMAGE(cache->top[small_class].raw, cache->top[small_class].raw - MARK, "top outside");
    EXPECT_DAMAGE(cache->limit[small_class].raw, UINT64_MAX, "wrong bounds");
    EXPECT_DAMAGE(cache->state.raw, with_phase(cache->state.raw, BUSY), "phase");
    EXPECT_DAMAGE(cache->capacity_bytes.raw, 0, "budget");
}

static void damaged_lists_are_found(void **state)
{
    (void)state;
    struct stack *list = full_list();
    size_t index = stack_index(list->top.raw);
    struct batch *batch = table_at(&wr_batches, index);
    EXPECT_DAMAGE(list->top.raw, 0, "on no list");
    EXPECT_DAMAGE(batch->link.link.raw, index + 1, "linked twice");
    EXPECT_DAMAGE(batch->size_class.raw, 1, "wrong list");
}

static void a_wrong_account_is_found(void **state)
{
    (void)state;
    EXPECT_DAMAGE(wr_account.held.raw, wr_account.held.raw - 1, "the account holds");
    EXPECT_DAMAGE(wr_account.records.raw, wr_account.records.raw + 1, "bytes of records");
    EXPECT_DAMAGE(wr_account.swept.raw, wr_account.swept.raw + 1, "swept bytes");
    EXPECT_DAMAGE(wr_account.peak.raw, 0, "peak");
}

static void nothing_is_live_once_all_is_freed(void **state)
{
    (void)state;
    for (size_t i = 0; i < SMALL_BLOCKS; i += 2) {
        weir_free(small[i]);
        weir_free(homed[i]);
    }
    weir_free(large);
    weir_free(giant);
    assert_int_equal(heap_live_blocks(), 0);
    weir_trim();
    heap_pause();
    assert_int_equal(heap_live_blocks(), 0);
    heap_resume();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(live_blocks_of_every_tier_are_counted),
        cmocka_unit_test(damaged_tiles_are_found),
        cmocka_unit_test(damaged_maps_are_found),
        cmocka_unit_test(damaged_spans_are_found),
        cmocka_unit_test(damaged_homes_are_found),
        cmocka_unit_test(a_run_that_a_hint_hides_is_found),
        cmocka_unit_test(damaged_caches_are_found),
        cmocka_unit_test(damaged_lists_are_found),
        cmocka_unit_test(a_wrong_account_is_found),
        cmocka_unit_test(nothing_is_live_once_all_is_freed),
    };
    return cmocka_run_group_tests(tests, build_heap, NULL);
}
