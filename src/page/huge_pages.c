/* A region starts with huge pages forbidden. `advised` has the granules where they are now asked
 * for, and `backed` those that probably have one. Forbidding them again does not split the huge
 * pages that exist, so it is done for a whole region at once, which also merges its mappings. */
#include "page/huge_pages.h"

#include "config/options.h"
#include "page/account.h"
#include "page/density.h"
#include "platform/memory.h"
#include "platform/os.h"

/* Each stretch of advised granules is a mapping of its own, and a process has only 65,530. */
enum { MAX_ADVISED_STRETCHES = 3 };

/* No trial covers more, so a longer start of a region may be sparse. */
enum { MAX_CONVERTED_GRANULES = DENSITY_TRIAL_BYTES / GRANULE_BYTES };

static bool huge_pages_are_on(void)
{
    /* With larger kernel pages a huge page is 32 or 512 MiB, not one granule. */
    return option(OPTION_HUGE_PAGES) && wr_os_page_size() == 4 * KIB;
}

static void forbid(struct region *region)
{
    shared_store(&region->advised, 0, relaxed);
    wr_os_advise_huge(page_address(region, 0), shared_load(&region->pages, relaxed) << PAGE_SHIFT,
                      false);
}

/* Advises the granules in `needed`, and the unused ones after them, which saves later calls. */
static void advise(struct region *region, uint64_t needed)
{
    uint64_t advised = shared_load(&region->advised, relaxed);
    if ((advised & needed) == needed) return;
    if (count_bits(advised & ~(advised << 1)) >= MAX_ADVISED_STRETCHES) forbid(region);
    size_t first = lowest_bit(needed), end = highest_bit(needed) + 1;
    while (end < REGION_GRANULES && granule_word(region, end) == ALL_PAGES) end++;
    if (wr_os_advise_huge(page_address(region, first * GRANULE_PAGES),
                          (end - first) * GRANULE_BYTES, true))
        shared_or(&region->advised, bit_range(first, end - first), relaxed);
}

/* A huge page brings a granule's free pages into memory too. As dirty pages they count against the
 * limit, are used first, and decay. */
static bool charge_free_pages(struct region *region, uint64_t granules)
{
    uint64_t now = wr_os_now_ms();
    for (; granules; granules &= granules - 1) {
        size_t granule = lowest_bit(granules);
        if (!wr_account_reserve(GRANULE_PAGES * PAGE_CHARGE)) break;
        for (size_t i = 0; i < GRANULE_PAGES; i++)
            shared_store(&region->freed_ms[granule * GRANULE_PAGES + i], now, relaxed);
        wr_account_credit((GRANULE_PAGES - wr_mark_dirty(region, granule)) * PAGE_CHARGE);
    }
    wr_account_note_peak();
    return granules == 0;
}

static void note_backed(struct region *region, uint64_t granules)
{
    shared_or(&region->backed, granules, relaxed);
}

/* A young region has many spans that are hardly begun. Each of their pages would still fault. */
static void convert_first_granules(struct region *region, size_t count)
{
    uint64_t granules = bit_range(0, count);
    if (!wr_os_offers_huge_pages() || !charge_free_pages(region, granules)) return;
    advise(region, granules);
    if (wr_os_collapse(page_address(region, 0), count * GRANULE_BYTES))
        note_backed(region, granules);
}

static bool has_earned(const struct claim *claim, enum page_use use)
{
    struct pages pages = claim->pages;
    if (use == FOR_BUFFER && pages.count >= GRANULE_PAGES) return true;
    bool large = use != FOR_SMALL_BLOCKS;
    if (large && claim->untouched & 1) wr_density_note_new_region();
    if (wr_density_note_growth((pages.count - claim->dirty_count) * PAGE_BYTES, large) &&
        last_granule(pages) < MAX_CONVERTED_GRANULES)
        convert_first_granules(pages.region, last_granule(pages) + 1);
    return wr_heap_is_dense();
}

void wr_huge_pages_consider(const struct claim *claim, enum page_use use)
{
    struct region *region = claim->pages.region;
    bool earned = huge_pages_are_on() && has_earned(claim, use);
    if (!claim->untouched) return;
    /* Only the two ends of a claim can have free pages beside it. */
    uint64_t ends =
        bit_range(first_granule(claim->pages), 1) | bit_range(last_granule(claim->pages), 1);
    if (earned && charge_free_pages(region, ends & claim->untouched)) {
        advise(region, claim->untouched);
        note_backed(region, claim->untouched);
        return;
    }
    if (shared_load(&region->advised, relaxed) & claim->untouched) forbid(region);
    shared_and(&region->backed, ~claim->untouched, relaxed);
}

void wr_huge_pages_break(struct region *region, size_t granule)
{
    uint64_t bit = bit_range(granule, 1);
    if (shared_load(&region->advised, relaxed) & bit) forbid(region);
    if (shared_load(&region->backed, relaxed) & bit) shared_and(&region->backed, ~bit, relaxed);
}

bool wr_huge_pages_suit(size_t bytes, bool buffer)
{
    return huge_pages_are_on() && bytes >= GRANULE_BYTES && (buffer || wr_heap_is_dense());
}

bool wr_huge_pages_worth_breaking(const struct region *region, size_t granule, size_t free_bytes)
{
    return free_bytes >= GRANULE_BYTES / 4 ||
           !(shared_load(&region->backed, relaxed) >> granule & 1);
}
