#include "page/page_heap.h"

#include "page/account.h"
#include "page/claim.h"
#include "page/huge_pages.h"
#include "page/purge.h"
#include "platform/memory.h"
#include "platform/os.h"

#include <string.h>

/* Claims that cross granules can defeat each other for ever. After this many defeats a thread moves
 * on, in the end to a new region that nobody else can see yet. */
enum { MAX_DEFEATS = TUNED(16, 2) };

static bool claim_lowest(size_t count, size_t alignment, enum page_choice choice, bool trust_hints,
                         struct claim *claim)
{
    for (size_t number = 0, regions = region_count(); number < regions; number++) {
        for (int defeats = 0; defeats < MAX_DEFEATS; defeats++) {
            size_t first = wr_find_run(number, count + alignment - 1, choice, trust_hints);
            if (first == NO_RUN) break;
            struct pages pages = {region_at(number), round_up(first, alignment), count};
            if (wr_claim(pages, choice, claim)) return true;
        }
    }
    return false;
}

static bool claim_in_new_region(size_t count, uint64_t opened, struct claim *claim)
{
    if (!wr_account_has_room(count * PAGE_CHARGE)) return false;
    /* Under `ulimit -v`, the addresses that this takes may be those that another thread lacks. */
    bool is_scarce = wr_os_address_space_is_limited();
    if (is_scarce) wr_purge_begin();
    struct region *region = wr_region_map(count, opened);
    if (region) {
        *claim = (struct claim){.pages = {region, 0, count}};
        claim->untouched = bit_range(0, last_granule(claim->pages) + 1);
        size_t rest = shared_load(&region->pages, relaxed) - count;
        if (rest) wr_unclaim((struct pages){region, count, rest}, false);
    }
    if (is_scarce) wr_purge_end();
    return region != NULL;
}

static bool claim_anywhere(size_t count, size_t alignment, struct claim *claim)
{
    /* Each new turn follows a region that another thread opened, and the last cannot be lost. */
    for (int defeats = 0; defeats <= MAX_DEFEATS; defeats++) {
        uint64_t opened = wr_regions_opened();
        if (claim_lowest(count, alignment, ONLY_DIRTY, true, claim) ||
            claim_lowest(count, alignment, ANY_FREE, true, claim) ||
            claim_in_new_region(count, defeats < MAX_DEFEATS ? opened : WHATEVER_WAS_OPENED, claim))
            return true;
        if (wr_regions_opened() == opened) break;
    }
    return claim_lowest(count, alignment, ANY_FREE, false, claim);
}

/* Pays for the clean pages of a claim, or puts all of it back. */
static bool commit(const struct claim *claim, enum page_use use)
{
    if (claim->dirty_count == claim->pages.count) return true;
    if (!wr_account_charge((claim->pages.count - claim->dirty_count) * PAGE_CHARGE)) {
        wr_claim_undo(claim);
        return false;
    }
    wr_huge_pages_consider(claim, use);
    return true;
}

bool wr_pages_take(size_t count, size_t alignment, enum page_use use, struct pages *pages)
{
    struct claim claim;
    if (!claim_anywhere(count, alignment, &claim) || !commit(&claim, use)) return false;
    *pages = claim.pages;
    return true;
}

bool wr_pages_take_dirty(size_t count, struct pages *pages)
{
    struct claim claim;
    if (!claim_lowest(count, 1, ONLY_DIRTY, true, &claim)) return false;
    *pages = claim.pages;
    return true;
}

bool wr_pages_take_at(struct pages pages)
{
    struct claim claim;
    return pages.first + pages.count <= REGION_PAGES && wr_claim(pages, ANY_FREE, &claim) &&
           commit(&claim, FOR_LARGE_BLOCKS);
}

void wr_pages_give(struct pages pages)
{
    uint64_t now = wr_os_now_ms();
    for (size_t page = pages.first; page < pages.first + pages.count; page++)
        shared_store(&pages.region->freed_ms[page], now, relaxed);
    memset(&pages.region->written[pages.first], true, pages.count);
    wr_unclaim(pages, true);
}

size_t wr_pages_give_purged(struct pages pages)
{
    struct region *region = pages.region;
    if (pages.first % GRANULE_PAGES) wr_huge_pages_break(region, first_granule(pages));
    if ((pages.first + pages.count) % GRANULE_PAGES)
        wr_huge_pages_break(region, last_granule(pages));

    size_t bytes = pages.count << PAGE_SHIFT;
    if (!wr_os_purge(page_address(region, pages.first), bytes)) {
        wr_pages_give(pages); /* locked in memory: neither gone nor zero */
        return 0;
    }
    /* The records of free pages say nothing that zeros do not. */
    wr_os_purge_inside(&region->runs[pages.first], pages.count * sizeof region->runs[0]);
    wr_os_purge_inside(region->bitmaps[pages.first], pages.count * sizeof region->bitmaps[0]);
    memset(&region->written[pages.first], false, pages.count);
    wr_account_credit(pages.count * PAGE_CHARGE);
    wr_account_purge(bytes);
    wr_unclaim(pages, false);
    return bytes;
}

bool wr_pages_are_zero(struct pages pages)
{
    return !memchr(&pages.region->written[pages.first], true, pages.count);
}

void wr_pages_clear(struct pages pages, size_t bytes)
{
    const bool *written = &pages.region->written[pages.first];
    char *start = page_address(pages.region, pages.first);
    for (size_t low = 0, high; low < bytes; low = high) {
        bool needed = written[low >> PAGE_SHIFT];
        for (high = low; high < bytes && written[high >> PAGE_SHIFT] == needed;) high += PAGE_BYTES;
        if (needed) memset(start + low, 0, min_size(high, bytes) - low);
    }
}
