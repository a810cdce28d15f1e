#include "span/sweep.h"

#include "page/account.h"
#include "page/density.h"
#include "page/huge_pages.h"
#include "platform/memory.h"
#include "span/supply.h"

/* A span's `sweep` word, from its low bits up: the free count that a sweep last saw; how many
 * kernel pages only free blocks covered then; whether those have been purged; and since when they
 * wait. Sweeps write it, and taking blocks resets it to 0. A race makes a purge early or late. */
enum { FREE_PAGES_SHIFT = 16, FREE_PAGES_MASK = 0xff, SWEPT = 1 << 24, SEEN_MS_SHIFT = 25 };

/* What a granule has to offer. Sets have a bit for each tile, and name a span by its first. */
struct survey {
    uint64_t spans;    /* those with a kernel page's worth of free blocks */
    uint64_t doubtful; /* tiles of blocks that are not small */
    size_t free_bytes; /* in free tiles and free blocks */
};

static const struct size_class *span_info(uint64_t state)
{
    return is_span_kind(state_kind(state)) ? &wr_classes[class_of_kind(state_kind(state))] : NULL;
}

/* Whether the blocks from `first` to `last` have all come back or were never handed out. */
static bool are_free(const shared_word *bitmap, size_t first, size_t last, size_t used)
{
    for (size_t end = min_size(last + 1, used), count; first < end; first += count) {
        count = min_size(end - first, 64 - first % 64);
        uint64_t mask = bit_range(first % 64, count);
        /* Acquire: pairs with the release in mark_returned(); the last writes come before this. */
        if ((shared_load(&bitmap[first / 64], acquire) & mask) != mask) return false;
    }
    return true;
}

/* Finds the next range of kernel pages from offset `*high` on that only free blocks cover. Only the
 * holder clears bits, so for it the range stays free until it lets go. */
static bool next_free_range(struct span span, const struct size_class *info, size_t *low,
                            size_t *high)
{
    const shared_word *bitmap = span_bitmap(span, info);
    size_t unit = wr_os_page_size(), used = min_size(span_fresh_index(span), info->span_blocks);
    for (*low = *high; *high < info->span_tiles * TILE_BYTES; *high += unit) {
        size_t first = *high * info->reciprocal >> RECIPROCAL_SHIFT;
        size_t last = (*high + unit - 1) * info->reciprocal >> RECIPROCAL_SHIFT;
        if (are_free(bitmap, first, last, used)) continue;
        if (*low < *high) break;
        *low = *high + unit;
    }
    return *low < *high;
}

static size_t free_pages_in(uint64_t seen)
{
    return seen >> FREE_PAGES_SHIFT & FREE_PAGES_MASK;
}

/* Brings a span's word up to date. `*is_new`: its free pages begin to wait now. */
static uint64_t observe(struct span span, uint64_t now_ms, bool *is_new)
{
    uint64_t state = span_state(span), seen = shared_load(&span_run(span)->sweep, relaxed);
    const struct size_class *info = span_info(state);
    *is_new = false;
    if (!info) return 0;
    if (state_count(seen) == state_count(state)) return seen;
    size_t bytes = 0;
    for (size_t low, high = 0; next_free_range(span, info, &low, &high);) bytes += high - low;
    size_t pages = bytes / wr_os_page_size();
    *is_new = seen == 0 || (seen & SWEPT && pages != free_pages_in(seen));
    seen = (*is_new ? now_ms << SEEN_MS_SHIFT : round_down(seen, SWEPT)) |
           pages << FREE_PAGES_SHIFT | state_count(state);
    shared_store(&span_run(span)->sweep, seen, relaxed);
    return seen;
}

static size_t purge_free_blocks(struct span span, const struct size_class *info)
{
    char *start = tile_address(span.region, span.tile);
    size_t purged = 0;
    uintptr_t broken = 0; /* the granule; a span lies in at most two */
    for (size_t low, high = 0; next_free_range(span, info, &low, &high);) {
        char *ends[] = {start + low, start + high - wr_os_page_size()};
        for (size_t i = 0; i < COUNT_OF(ends); i++) {
            if ((uintptr_t)ends[i] >> GRANULE_SHIFT == broken) continue;
            broken = (uintptr_t)ends[i] >> GRANULE_SHIFT;
            wr_huge_pages_break(span.region, ends[i], true);
        }
        if (wr_os_purge(start + low, high - low)) purged += high - low;
    }
    return purged;
}

static void sweep_span(struct span span, struct purge *purge)
{
    uint64_t state = span_state(span);
    if (!span_info(state)) return;
    if (!wr_span_hold(span, state_kind(state))) {
        purge->pending = true;
        return;
    }
    size_t purged = purge_free_blocks(span, span_info(state));
    size_t before = shared_load(&span_run(span)->fresh, relaxed) >> FRESH_SWEPT_SHIFT;
    wr_span_set_swept(span, purged);
    purged -= min_size(purged, before);
    shared_or(&span_run(span)->sweep, SWEPT, relaxed);
    wr_span_let_go(span, state_kind(state), 0);
    if (purged) wr_account_purge(purged);
    purge->bytes += purged;
}

static struct survey survey_granule(struct region *region, size_t granule, uint64_t free_tiles)
{
    struct survey survey = {.doubtful = ~free_tiles & ALL_TILES,
                            .free_bytes = count_bits(free_tiles) * TILE_BYTES};
    for (uint64_t left = survey.doubtful, run; left; left &= ~run) {
        size_t tile = lowest_bit(left);
        uint64_t state = span_state((struct span){region, granule * GRANULE_TILES + tile});
        const struct size_class *info = span_info(state);
        size_t tiles = info ? info->span_tiles : state_count(state);
        run = bit_range(tile, clamp_size(tiles, 1, GRANULE_TILES));
        if (!info) continue;
        if (info->bytes <= MAX_SMALL_BYTES) survey.doubtful &= ~run;
        size_t free_bytes = state_count(state) * info->bytes;
        if (free_bytes < wr_os_page_size()) continue;
        survey.spans |= bit_range(tile, 1);
        survey.free_bytes += free_bytes;
    }
    return survey;
}

/* New blocks have the delay in which to be touched. */
static void restore(struct region *region, size_t granule, uint64_t doubtful, struct purge *purge)
{
    if (!purge->may_restore || !wr_huge_pages_are_unexamined(region, granule)) return;
    if (is_due(purge, shared_load(&region->grown_ms[granule], relaxed), purge->delay_ms))
        wr_huge_pages_restore(region, granule, doubtful);
    else
        purge->pending = true;
}

static void sweep_granule(struct region *region, size_t granule, struct purge *purge)
{
    uint64_t free_tiles = granule_word(region, granule) & ALL_TILES, due = 0;
    if (free_tiles == ALL_TILES) return;
    struct survey survey = survey_granule(region, granule, free_tiles);
    if (purge->for_growth && survey.free_bytes < WORTH_BREAKING_BYTES) return;

    size_t unused_bytes = count_bits(free_tiles) * TILE_BYTES, due_bytes = 0;
    for (uint64_t left = survey.spans; left; left &= left - 1) {
        bool is_new;
        struct span span = {region, granule * GRANULE_TILES + lowest_bit(left)};
        uint64_t seen = observe(span, purge->now_ms, &is_new);
        size_t bytes = free_pages_in(seen) * wr_os_page_size();
        unused_bytes += bytes;
        if (bytes == 0 || seen & SWEPT) continue;
        /* Growth cannot wait for the clock, but spares a span that was used since the last pass. */
        if (purge->for_growth ? is_new : !is_due(purge, seen >> SEEN_MS_SHIFT, purge->delay_ms)) {
            purge->pending = true;
            continue;
        }
        due |= left & -left;
        due_bytes += bytes;
    }
    if (unused_bytes < WORTH_RESTORING_BYTES) restore(region, granule, survey.doubtful, purge);
    due_bytes += count_bits(free_tiles) * TILE_BYTES;
    if (due &&
        (takes_everything(purge) || wr_huge_pages_worth_breaking(region, granule, due_bytes)))
        for (; due; due &= due - 1)
            sweep_span((struct span){region, granule * GRANULE_TILES + lowest_bit(due)}, purge);
}

void wr_sweep_slice(struct region *region, size_t slice, struct purge *purge)
{
    uint64_t granules = shared_load(&region->mapped, relaxed);
    granules &= bit_range(slice * SLICE_GRANULES, SLICE_GRANULES);
    for (; granules; granules &= granules - 1) sweep_granule(region, lowest_bit(granules), purge);
}
