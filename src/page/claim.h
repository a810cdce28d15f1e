/* Who holds a page. A thread holds the pages whose free bits its CAS cleared, and nothing else
 * grants one. Free neighbours need no merging: they are neighbouring bits.
 *
 *   clean --claim, charge--> in use --free--> dirty --claim--> in use
 *   dirty --claim, MADV_DONTNEED, credit--> clean
 *
 * ABA is harmless: a granule's word says all there is to know about its free pages, and whatever
 * else a claimer needs it reads after the claim. */
#pragma once

#include "page/bounds.h"

#define ALL_PAGES ((uint64_t)UINT32_MAX)

/* What a claim found in each granule that it touched. */
struct claim {
    struct pages pages;
    size_t dirty_count;
    uint64_t untouched; /* a bit for each granule that was wholly free and clean */
    uint32_t dirty[REGION_GRANULES];
};

/* Takes exactly these pages, if each is still as `choice` says. A claim that crosses granules goes
 * word by word and backs out if it loses one, so two claims may both fail: callers try a bounded
 * number of times. */
bool wr_claim(struct pages pages, enum page_choice choice, struct claim *claim);

/* Puts claimed pages back as they were. */
void wr_claim_undo(const struct claim *claim);

/* Makes held pages free, and dirty or clean. The caller does the accounting. */
void wr_unclaim(struct pages pages, bool dirty);

/* Marks the free, clean pages of a granule dirty, and returns how many those were. */
size_t wr_mark_dirty(struct region *region, size_t granule);

static inline uint64_t granule_word(const struct region *region, size_t granule)
{
    return shared_load(&region->granules[granule], relaxed);
}

/* The bits that stand for `pages` in one of the granules that they touch. */
static inline uint64_t granule_mask(struct pages pages, size_t granule)
{
    size_t start = granule * GRANULE_PAGES;
    size_t low = max_size(pages.first, start);
    size_t high = min_size(pages.first + pages.count, start + GRANULE_PAGES);
    return bit_range(low - start, high - low);
}
