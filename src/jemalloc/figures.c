#include "jemalloc/figures.h"

#include <unistd.h>

static size_t less(size_t whole, size_t part)
{
    return whole - min_size(whole, part);
}

/* A walk is not of one instant, but callers subtract these from each other, so they are kept in
 * order. jemalloc's "resident" is the most that can be in memory, which is what weir holds. */
struct figures wr_figures_take(const struct controls *weir)
{
    struct totals totals = weir->totals();
    size_t page = (size_t)getpagesize(), metadata = totals.metadata_bytes;
    size_t in_use = less(totals.held_bytes, totals.dirty_bytes + metadata);
    size_t active = round_up(max_size(in_use, totals.live_bytes), page);
    size_t resident = round_up(max_size(totals.held_bytes, active + metadata), page);
    return (struct figures){{
        [ALLOCATED] = totals.live_bytes,
        [ACTIVE] = active,
        [METADATA] = metadata,
        [RESIDENT] = resident,
        [MAPPED] = active + metadata,
        [RETAINED] = less(totals.mapped_bytes, resident),
    }};
}
