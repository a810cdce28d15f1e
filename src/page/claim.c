#include "page/claim.h"

static void announce(struct region *region, bool dirty)
{
    wr_bounds_raise(region, ANY_FREE);
    if (dirty) wr_bounds_raise(region, ONLY_DIRTY);
}

/* The bits are clear, so adding sets them. seq_cst: see page/bounds.h. Also a release: hands the
 * pages, and all that was written in and about them, to the acquire in take_bits(). */
static void put_bits(struct region *region, size_t granule, uint64_t free, uint64_t dirty)
{
    shared_add(&region->granules[granule], dirty << ONLY_DIRTY | free, seq_cst);
}

static bool take_bits(shared_word *granule, uint64_t mask, enum page_choice choice, uint64_t *word)
{
    *word = shared_load(granule, relaxed);
    /* A failed CAS means that another claim or free succeeded.
     * Acquire: pairs with put_bits(). */
    while ((*word >> choice & mask) == mask)
        if (shared_cas(granule, word, *word & ~(mask << ONLY_DIRTY | mask), acquire)) return true;
    return false;
}

static void undo_below(const struct claim *claim, size_t end_granule)
{
    struct pages pages = claim->pages;
    for (size_t granule = first_granule(pages); granule < end_granule; granule++)
        put_bits(pages.region, granule, granule_mask(pages, granule), claim->dirty[granule]);
    announce(pages.region, claim->dirty_count != 0);
}

bool wr_claim(struct pages pages, enum page_choice choice, struct claim *claim)
{
    claim->pages = pages;
    claim->dirty_count = 0;
    claim->untouched = 0;
    for (size_t granule = first_granule(pages); granule <= last_granule(pages); granule++) {
        uint64_t mask = granule_mask(pages, granule), word;
        if (!take_bits(&pages.region->granules[granule], mask, choice, &word)) {
            if (granule > first_granule(pages)) undo_below(claim, granule);
            return false;
        }
        claim->dirty[granule] = (uint32_t)(word >> ONLY_DIRTY & mask);
        claim->dirty_count += count_bits(claim->dirty[granule]);
        claim->untouched |= (uint64_t)(word == ALL_PAGES) << granule;
    }
    return true;
}

void wr_claim_undo(const struct claim *claim)
{
    undo_below(claim, last_granule(claim->pages) + 1);
}

void wr_unclaim(struct pages pages, bool dirty)
{
    for (size_t granule = first_granule(pages); granule <= last_granule(pages); granule++) {
        uint64_t mask = granule_mask(pages, granule);
        ASSERT((granule_word(pages.region, granule) & mask) == 0);
        put_bits(pages.region, granule, mask, dirty ? mask : 0);
    }
    announce(pages.region, dirty);
}

size_t wr_mark_dirty(struct region *region, size_t granule)
{
    uint64_t word = granule_word(region, granule);
    /* A failed CAS means that another claim or free succeeded. seq_cst: see page/bounds.h. */
    while (!shared_cas(&region->granules[granule], &word, word | word << ONLY_DIRTY, seq_cst)) {
    }
    wr_bounds_raise(region, ONLY_DIRTY);
    return count_bits(word & ~(word >> ONLY_DIRTY) & ALL_PAGES);
}
