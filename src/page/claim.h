/* Who holds a tile. A thread holds the tiles whose free bits its CAS cleared, and nothing else
 * grants one. Free neighbours need no merging: they are neighbouring bits.
 *
 *   clean --claim, charge--> in use --free--> dirty --claim--> in use
 *   dirty --claim, MADV_DONTNEED, credit--> clean
 *
 * ABA is harmless: a granule's word says all there is to know about its free tiles, and whatever
 * else a claimer needs it reads after the claim. */
#pragma once

#include "page/bounds.h"

#define ALL_TILES ((uint64_t)UINT32_MAX)

/* What a claim found in each granule that it touched. */
struct claim {
    struct tiles tiles;
    size_t dirty_count;
    uint64_t untouched; /* a bit for each granule that was wholly free and clean */
    uint32_t dirty[REGION_GRANULES];
};

/* Takes exactly these tiles, if each is still as `choice` says. A claim that crosses granules goes
 * word by word and backs out if it loses one, so two claims may both fail: callers try a bounded
 * number of times. */
bool wr_claim(struct tiles tiles, enum tile_choice choice, struct claim *claim);

/* Puts claimed tiles back as they were. */
void wr_claim_undo(const struct claim *claim);

/* Makes held tiles free, and dirty or clean. The caller does the accounting. */
void wr_unclaim(struct tiles tiles, bool dirty);

/* Marks the free, clean tiles of a granule dirty, and returns how many those were. */
size_t wr_mark_dirty(struct region *region, size_t granule);

static inline uint64_t granule_word(const struct region *region, size_t granule)
{
    return shared_load(&region->granules[granule], relaxed);
}

/* The bits that stand for `tiles` in one of the granules that they touch. */
static inline uint64_t granule_mask(struct tiles tiles, size_t granule)
{
    size_t start = granule * GRANULE_TILES;
    size_t low = max_size(tiles.first, start);
    size_t high = min_size(tiles.first + tiles.count, start + GRANULE_TILES);
    return bit_range(low - start, high - low);
}
