#include "page/purge.h"

#include "page/claim.h"
#include "page/huge_pages.h"
#include "page/page_heap.h"
#include "platform/os.h"

/* In naps of a millisecond. The kernel frees a GiB of small pages in about 100 ms. */
enum { MAX_NAPS = TUNED(200, 2) };

/* Part of a huge page waits for the delay and this share of it again. */
enum { PARTIAL_DELAY_SHARE = 4 };

/* Any thread. Relaxed: a count that is seen late costs at worst the failure that it would avoid. */
static struct {
    OWN_LINE shared_word begun;
    shared_word ended;
} purges;

void wr_purge_begin(void)
{
    shared_add(&purges.begun, 1, relaxed);
}

void wr_purge_end(void)
{
    shared_add(&purges.ended, 1, relaxed);
}

uint64_t wr_purges_ended(void)
{
    return shared_load(&purges.ended, relaxed);
}

uint64_t wr_purges_begun(void)
{
    return shared_load(&purges.begun, relaxed);
}

void wr_purge_await(void)
{
    uint64_t ended;
    for (int nap = 0; nap < MAX_NAPS && (ended = wr_purges_ended()) < wr_purges_begun(); nap++)
        wr_os_wait(&purges.ended, ended, 1);
}

void wr_purge_after_fork(void)
{
    shared_store(&purges.ended, wr_purges_begun(), relaxed);
}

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

/* Whole huge pages go first. Part of one waits longer, and goes only if it is large. */
static uint64_t choose_pages(const struct region *region, size_t granule, struct purge *purge)
{
    uint64_t word = granule_word(region, granule), dirty = word >> ONLY_DIRTY;
    if (!dirty || purge->delay_ms == 0) return dirty;
    uint64_t due = pages_due(region, granule, dirty, purge, purge->delay_ms);
    if ((word & ALL_PAGES) == ALL_PAGES && due == dirty) return due;
    if (!wr_huge_pages_worth_breaking(region, granule, count_bits(dirty) * PAGE_BYTES)) return 0;

    due = pages_due(region, granule, due, purge,
                    purge->delay_ms + purge->delay_ms / PARTIAL_DELAY_SHARE);
    purge->pending |= due != dirty;
    return wr_huge_pages_worth_breaking(region, granule, count_bits(due) * PAGE_BYTES) ? due : 0;
}

static void purge_run(struct pages run, struct purge *purge)
{
    struct claim claim;
    if (run.count == 0) return;
    wr_purge_begin();
    if (wr_claim(run, ONLY_DIRTY, &claim))
        purge->bytes += wr_pages_give_purged(run);
    else
        purge->pending = true;
    wr_purge_end();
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
