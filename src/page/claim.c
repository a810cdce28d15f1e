#include "page/claim.h"

static void announce(struct region *region, bool dirty)
{
    wr_bounds_raise(region, ANY_FREE);
    if (dirty) wr_bounds_raise(region, ONLY_DIRTY);
}

/* The bits are clear, so adding sets them. seq_cst: see page/bounds.h. Also a release: hands the
 * tiles, and all that was written in and about them, to the acquire in take_bits(). */
static void put_bits(struct region *region, size_t granule, uint64_t free, uint64_t dirty)
{
    shared_add(&region->granules[granule], dirty << ONLY_DIRTY | free, seq_cst);
}

static bool take_bits(shared_word *granule, uint64_t mask, enum tile_choice choice, uint64_t *word)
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
    struct tiles tiles = claim->tiles;
    for (size_t granule = first_granule(tiles); granule < end_granule; granule++)
        put_bits(tiles.region, granule, granule_mask(tiles, granule), claim->dirty[granule]);
    announce(tiles.region, claim->dirty_count != 0);
}

bool wr_claim(struct tiles tiles, enum tile_choice choice, struct claim *claim)
{
    claim->tiles = tiles;
    claim->dirty_count = 0;
    claim->untouched = 0;
    for (size_t granule = first_granule(tiles); granule <= last_granule(tiles); granule++) {
        uint64_t mask = granule_mask(tiles, granule), word;
        if (!take_bits(&tiles.region->granules[granule], mask, choice, &word)) {
            if (granule > first_granule(tiles)) undo_below(claim, granule);
            return false;
        }
        claim->dirty[granule] = (uint32_t)(word >> ONLY_DIRTY & mask);
        claim->dirty_count += count_bits(claim->dirty[granule]);
        claim->untouched |= (uint64_t)(word == ALL_TILES) << granule;
    }
    return true;
}

void wr_claim_undo(const struct claim *claim)
{
    undo_below(claim, last_granule(claim->tiles) + 1);
}

void wr_unclaim(struct tiles tiles, bool dirty)
{
    for (size_t granule = first_granule(tiles); granule <= last_granule(tiles); granule++) {
        uint64_t mask = granule_mask(tiles, granule);
        ASSERT((granule_word(tiles.region, granule) & mask) == 0);
        put_bits(tiles.region, granule, mask, dirty ? mask : 0);
    }
    announce(tiles.region, dirty);
}

size_t wr_mark_dirty(struct region *region, size_t granule)
{
    uint64_t word = granule_word(region, granule);
    /* A failed CAS means that another claim or free succeeded. seq_cst: see page/bounds.h. */
    while (!shared_cas(&region->granules[granule], &word, word | word << ONLY_DIRTY, seq_cst)) {
    }
    wr_bounds_raise(region, ONLY_DIRTY);
    return count_bits(word & ~(word >> ONLY_DIRTY) & ALL_TILES);
}
