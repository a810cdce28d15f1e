#include "page/purge.h"

#include "page/claim.h"
#include "page/huge_pages.h"
#include "page/page_heap.h"

static uint64_t pages_due(const struct region *region, size_t granule, uint64_t dirty,
                          const struct purge *purge, uint64_t delay_ms)
{
    uint64_t due = 0;
    for (; dirty; dirty &= dirty - 1) {
        const shared_word *freed = &region->freed_ms[granule * GRANULE_PAGES + lowest_bit(dirty)];
        if (is_due(purge, shared_load(freed, relaxed), delay_ms)) due |= dirty & -dirty;
    }
    return due;
}

/* Whole huge pages go first. Part of one waits a quarter longer, and goes only if it is large. */
static uint64_t choose_pages(const struct region *region, size_t granule, struct purge *purge)
{
    uint64_t word = granule_word(region, granule), dirty = word >> ONLY_DIRTY;
    if (!dirty || purge->delay_ms == 0) return dirty;
    uint64_t due = pages_due(region, granule, dirty, purge, purge->delay_ms);
    if ((word & ALL_PAGES) == ALL_PAGES && due == dirty) return due;
    if (!wr_huge_pages_worth_breaking(region, granule, count_bits(dirty) * PAGE_BYTES)) return 0;

    due = pages_due(region, granule, due, purge, purge->delay_ms + purge->delay_ms / 4);
    purge->pending |= due != dirty;
    return wr_huge_pages_worth_breaking(region, granule, count_bits(due) * PAGE_BYTES) ? due : 0;
}

static void purge_run(struct pages run, struct purge *purge)
{
    struct claim claim;
    if (run.count == 0) return;
    if (wr_claim(run, ONLY_DIRTY, &claim))
        purge->bytes += wr_pages_give_purged(run);
    else
        purge->pending = true;
}

void wr_purge_slice(struct region *region, size_t slice, struct purge *purge)
{
    struct pages run = {region, 0, 0};
    for (size_t granule = slice * SLICE_GRANULES; granule < (slice + 1) * SLICE_GRANULES; granule++)
        for (uint64_t due = choose_pages(region, granule, purge); due; due &= due - 1) {
            size_t page = granule * GRANULE_PAGES + lowest_bit(due);
            if (page != run.first + run.count) {
                purge_run(run, purge);
                run = (struct pages){region, page, 0};
            }
            run.count++;
        }
    purge_run(run, purge);
}

static size_t unmap_if_unused(struct region *region)
{
    struct pages all = {region, 0, shared_load(&region->pages, relaxed)};
    for (size_t granule = 0; granule < all.count / GRANULE_PAGES; granule++)
        if (granule_word(region, granule) != ALL_PAGES) return 0;
    struct claim claim;
    if (all.count == 0 || !wr_claim(all, ANY_FREE, &claim)) return 0;
    /* Before the claim, the region may have been unmapped and mapped again with another size. */
    if (claim.dirty_count == 0 && shared_load(&region->pages, relaxed) == all.count &&
        wr_region_unmap(region))
        return all.count << PAGE_SHIFT;
    wr_claim_undo(&claim);
    return 0;
}

size_t wr_purge_address_space(void)
{
    size_t bytes = 0;
    for (size_t number = 0, count = region_count(); number < count; number++) {
        struct region *region = region_at(number);
        if (region) bytes += unmap_if_unused(region);
    }
    return bytes;
}
