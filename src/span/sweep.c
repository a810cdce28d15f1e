#include "span/sweep.h"

#include "page/account.h"
#include "page/claim.h"
#include "page/huge_pages.h"
#include "platform/memory.h"
#include "span/supply.h"

/* A span's `sweep` word: the free count that a sweep last saw, when it first saw that count, and
 * whether it has purged since. Sweeps write it, and taking blocks resets it to 0. A race makes a
 * purge early or late, no more. */
enum { SWEPT = 1 << 16, SEEN_MS_SHIFT = 17 };

static size_t free_bytes(uint64_t state)
{
    unsigned kind = state_kind(state);
    return is_span_kind(kind) ? state_count(state) * wr_classes[class_of_kind(kind)].bytes : 0;
}

/* Only the holder clears bits, so a block that is seen free stays free until the span is let go. */
static size_t purge_free_blocks(struct span span, const struct size_class *info)
{
    char *start = page_address(span.region, span.page);
    size_t used = span_fresh_index(span), page_size = wr_os_page_size(), purged = 0;
    size_t free_from = 0; /* the offset at which the last block in use ends */
    uint64_t bits = 0;
    for (size_t index = 0; index <= used; index++) {
        /* Acquire: pairs with the release in mark_returned(); the last writes come before this. */
        if (index % 64 == 0 && index < used)
            bits = shared_load(&span_bitmap(span, info)[index / 64], acquire);
        if (index < used && bits >> index % 64 & 1) continue;

        size_t free_to = index < used ? index * info->bytes : info->span_pages * PAGE_BYTES;
        if (round_up(free_from, page_size) + page_size <= free_to) {
            size_t first = span.page + (free_from >> PAGE_SHIFT);
            size_t last = span.page + ((free_to - 1) >> PAGE_SHIFT);
            wr_huge_pages_break(span.region, first / GRANULE_PAGES);
            wr_huge_pages_break(span.region, last / GRANULE_PAGES);
            purged += wr_os_purge_inside(start + free_from, free_to - free_from);
        }
        free_from = (index + 1) * info->bytes;
    }
    return purged;
}

static void sweep_span(struct span span, struct purge *purge)
{
    uint64_t state = span_state(span);
    if (free_bytes(state) < wr_os_page_size()) return;
    shared_word *sweep = &span_run(span)->sweep;
    uint64_t seen = shared_load(sweep, relaxed);
    if (state_count(seen) != state_count(state)) {
        seen = purge->now_ms << SEEN_MS_SHIFT | state_count(state);
        shared_store(sweep, seen, relaxed);
    }
    if (seen & SWEPT) return;

    unsigned kind = state_kind(state);
    if (!is_due(purge, seen >> SEEN_MS_SHIFT, purge->delay_ms) || !wr_span_hold(span, kind)) {
        purge->pending = true;
        return;
    }
    size_t purged = purge_free_blocks(span, &wr_classes[class_of_kind(kind)]);
    shared_store(sweep, seen | SWEPT, relaxed);
    wr_span_let_go(span, kind, 0);
    if (purged) wr_account_purge(purged);
    purge->bytes += purged;
}

static void sweep_granule(struct region *region, size_t granule, struct purge *purge)
{
    uint64_t in_use = ~granule_word(region, granule) & ALL_PAGES;
    size_t first = granule * GRANULE_PAGES;
    size_t unused = (GRANULE_PAGES - count_bits(in_use)) * PAGE_BYTES;
    for (uint64_t left = in_use; left; left &= left - 1)
        unused += free_bytes(span_state((struct span){region, first + lowest_bit(left)}));
    if (purge->delay_ms != 0 && !wr_huge_pages_worth_breaking(region, granule, unused)) return;
    for (uint64_t left = in_use; left; left &= left - 1)
        sweep_span((struct span){region, first + lowest_bit(left)}, purge);
}

void wr_sweep_slice(struct region *region, size_t slice, struct purge *purge)
{
    size_t mapped = shared_load(&region->pages, relaxed) / GRANULE_PAGES;
    size_t end = min_size((slice + 1) * SLICE_GRANULES, mapped);
    for (size_t granule = slice * SLICE_GRANULES; granule < end; granule++)
        sweep_granule(region, granule, purge);
}
