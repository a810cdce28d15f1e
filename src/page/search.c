#include "page/search.h"

/* The bounds know nothing of alignment. After this many regions whose runs are long enough but lie
 * wrong, a search looks only where it must succeed. */
enum { MAX_MISFITS = TUNED(8, 1) };

/* The places in one granule's `bits` where an aligned run of `count` begins. */
static uint64_t run_starts(uint64_t bits, size_t count, size_t alignment)
{
    for (size_t have = 1, step; have < count && bits; have += step) {
        step = min_size(have, count - have);
        bits &= bits >> step;
    }
    return alignment == 1 ? bits : bits & ALL_TILES / bit_range(0, alignment);
}

static size_t lowest_run(const struct region *region, size_t count, size_t alignment,
                         enum tile_choice choice)
{
    size_t carried = 0; /* suitable tiles just below this granule */
    for (size_t granule = 0; granule < region->max_tiles / GRANULE_TILES; granule++) {
        /* seq_cst: see page/bounds.h. */
        uint64_t bits = shared_load(&region->granules[granule], seq_cst) >> choice & ALL_TILES;
        if (bits == 0) {
            carried = 0;
            continue;
        }
        size_t start = granule * GRANULE_TILES, leading = lowest_bit(~bits);
        size_t first = round_up(start - carried, alignment);
        if (first + count <= start + leading) return first;
        if (leading == GRANULE_TILES) {
            carried += GRANULE_TILES;
            continue;
        }
        uint64_t starts = count < GRANULE_TILES ? run_starts(bits, count, alignment) : 0;
        if (starts) return start + lowest_bit(starts);
        carried = GRANULE_TILES - 1 - highest_bit(~bits & ALL_TILES);
    }
    return NO_RUN;
}

/* A run like the lowest, which is at `first`, in the granule that has the fewest free tiles. */
static size_t fullest_run(const struct region *region, size_t first, size_t count, size_t alignment,
                          enum tile_choice choice)
{
    size_t granule = first / GRANULE_TILES, end = region->max_tiles / GRANULE_TILES;
    size_t fewest = count_bits(granule_word(region, granule) & ALL_TILES);
    while (fewest > count && ++granule < end) {
        uint64_t word = granule_word(region, granule), bits = word >> choice & ALL_TILES;
        if (!bits || (word & ALL_TILES) == ALL_TILES) continue;
        size_t free_tiles = count_bits(word & ALL_TILES);
        uint64_t starts = free_tiles < fewest ? run_starts(bits, count, alignment) : 0;
        if (!starts) continue;
        first = granule * GRANULE_TILES + lowest_bit(starts);
        fewest = free_tiles;
    }
    return first;
}

size_t wr_search_region(struct region *region, size_t count, size_t alignment,
                        enum tile_choice choice)
{
    size_t first = lowest_run(region, count, alignment, choice);
    if (first != NO_RUN)
        return count < GRANULE_TILES ? fullest_run(region, first, count, alignment, choice) : first;
    uint64_t tag = wr_bounds_tag(region, choice);
    first = lowest_run(region, count, 1, choice);
    if (first == NO_RUN) wr_bounds_lower(region, choice, tag, count - 1);
    return first % alignment == 0 ? first : NO_RUN;
}

bool wr_search_and_claim(size_t count, size_t alignment, enum tile_choice choice,
                         struct claim *claim)
{
    size_t length = count, misfits = 0;
    for (struct region *region = wr_bounds_next(0, length, choice); region;
         region = wr_bounds_next(region->number + 1, length, choice)) {
        for (int defeats = 0; defeats < MAX_DEFEATS; defeats++) {
            size_t first = wr_search_region(region, count, alignment, choice);
            if (first == NO_RUN) break;
            if (wr_claim((struct tiles){region, first, count}, choice, claim)) return true;
        }
        /* For a search of the padded length, this lowers the bound. */
        if (length > count) wr_search_region(region, length, 1, choice);
        if (++misfits == MAX_MISFITS) length = count + alignment - 1;
    }
    return false;
}
