#include "page/claim.h"

/* For each region, a length that its longest run of free pages, and of dirty ones, does not exceed.
 * It keeps a search from scanning full regions, and is only a hint.
 *
 * A thread that frees pages then raises the bound; one that lowers it then scans again. All four
 * steps are seq_cst, so one of the two sees the other and no run stays hidden. A thread stopped
 * between its two steps hides one region, from those searches that trust the hint. */
static shared_word longest_free[MAX_REGIONS], longest_dirty[MAX_REGIONS];

static void raise_bound(shared_word *bound)
{
    if (shared_load(bound, seq_cst) != REGION_PAGES) shared_swap(bound, REGION_PAGES, seq_cst);
}

static void announce(const struct region *region, bool dirty)
{
    raise_bound(&longest_free[region->number]);
    if (dirty) raise_bound(&longest_dirty[region->number]);
}

/* The bits are clear, so adding sets them. Also a release: hands the pages, and all that was
 * written in and about them, to the acquire in take_bits(). */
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
    /* A failed CAS means that another claim or free succeeded. seq_cst: see the bounds above. */
    while (!shared_cas(&region->granules[granule], &word, word | word << ONLY_DIRTY, seq_cst)) {
    }
    announce(region, true);
    return count_bits(word & ~(word >> ONLY_DIRTY) & ALL_PAGES);
}

/* Keeps the bits at which `count` set bits in a row begin. */
static uint64_t run_starts(uint64_t bits, size_t count)
{
    for (size_t have = 1, step; have < count && bits; have += step) {
        step = min_size(have, count - have);
        bits &= bits >> step;
    }
    return bits;
}

static size_t scan(const struct region *region, size_t count, enum page_choice choice)
{
    size_t carried = 0; /* suitable pages just below this granule */
    for (size_t granule = 0; granule < region->max_pages / GRANULE_PAGES; granule++) {
        /* seq_cst: see the bounds above. */
        uint64_t bits = shared_load(&region->granules[granule], seq_cst) >> choice & ALL_PAGES;
        if (bits == 0) {
            carried = 0;
            continue;
        }
        size_t start = granule * GRANULE_PAGES, leading = lowest_bit(~bits);
        if (carried + leading >= count) return start - carried;
        if (leading == GRANULE_PAGES) {
            carried += GRANULE_PAGES;
            continue;
        }
        uint64_t starts = count < GRANULE_PAGES ? run_starts(bits, count) : 0;
        if (starts) return start + lowest_bit(starts);
        carried = GRANULE_PAGES - 1 - highest_bit(~bits & ALL_PAGES);
    }
    return NO_RUN;
}

size_t wr_find_run(size_t region_number, size_t count, enum page_choice choice, bool trust_hint)
{
    shared_word *bound = &(choice == ONLY_DIRTY ? longest_dirty : longest_free)[region_number];
    if (trust_hint && shared_load(bound, relaxed) < count) return NO_RUN;
    const struct region *region = region_at(region_number);
    if (!region) return NO_RUN;

    size_t first = scan(region, count, choice);
    if (first != NO_RUN || !trust_hint) return first;
    shared_swap(bound, count - 1, seq_cst);
    first = scan(region, count, choice);
    if (first != NO_RUN) raise_bound(bound);
    return first;
}
