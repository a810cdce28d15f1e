#include "page/page_heap.h"

#include "page/account.h"
#include "page/addresses.h"
#include "page/density.h"
#include "page/huge_pages.h"
#include "page/search.h"
#include "page/transit.h"
#include "platform/memory.h"
#include "platform/os.h"

#include <string.h>

/* The run that was last freed, if it was longer than this. A buffer that is taken again and again
 * is then found without a search, and warm. Shorter runs go where they pack best. */
enum { MAX_PACKED_PAGES = 8, LATEST_FIELD_BITS = 16 };

/* Any thread. A hint: its region's number, its first page and its count. */
static struct {
    OWN_LINE shared_word run;
} latest;

static bool claim_latest(size_t count, size_t alignment, struct claim *claim)
{
    if (count <= MAX_PACKED_PAGES) return false;
    uint64_t run = shared_load(&latest.run, relaxed);
    size_t first = (uint16_t)(run >> LATEST_FIELD_BITS);
    if ((uint16_t)run != count || first & (alignment - 1)) return false;
    struct region *region = region_at(run >> 2 * LATEST_FIELD_BITS);
    return region && wr_claim((struct pages){region, first, count}, ONLY_DIRTY, claim);
}

static void note_latest(struct pages pages)
{
    if (pages.count <= MAX_PACKED_PAGES) return;
    uint64_t place = pages.region->number << LATEST_FIELD_BITS | pages.first;
    shared_store(&latest.run, place << LATEST_FIELD_BITS | pages.count, relaxed);
}

static bool claim_new_addresses(size_t count, uint64_t opened, struct claim *claim)
{
    if (!wr_account_has_room(count * PAGE_CHARGE)) return false;
    struct pages stretch;
    wr_transit_begin();
    bool is_open = wr_addresses_open(count, opened, &stretch);
    if (is_open) {
        *claim = (struct claim){.pages = {stretch.region, stretch.first, count}};
        claim->untouched = granules_of(claim->pages);
        struct pages rest = {stretch.region, stretch.first + count, stretch.count - count};
        if (rest.count) wr_unclaim(rest, false);
    }
    wr_transit_end();
    return is_open;
}

static bool claim_anywhere(size_t count, size_t alignment, struct claim *claim)
{
    if (claim_latest(count, alignment, claim)) return true;
    /* Each new turn follows an opening by another thread, and the last cannot be lost. */
    for (int defeats = 0; defeats <= MAX_DEFEATS; defeats++) {
        uint64_t opened = wr_addresses_opened();
        if (wr_search_and_claim(count, alignment, ONLY_DIRTY, claim) ||
            wr_search_and_claim(count, alignment, ANY_FREE, claim) ||
            claim_new_addresses(count, defeats < MAX_DEFEATS ? opened : WHATEVER_WAS_OPENED, claim))
            return true;
        if (wr_addresses_opened() == opened) break;
    }
    return false;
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
    if (!wr_search_and_claim(count, 1, ONLY_DIRTY, &claim)) return false;
    *pages = claim.pages;
    return true;
}

bool wr_pages_take_at(struct pages pages)
{
    struct claim claim;
    return pages.first + pages.count <= pages.region->max_pages &&
           wr_claim(pages, ANY_FREE, &claim) && commit(&claim, FOR_LARGE_BLOCKS);
}

static void give_dirty(struct pages pages, uint64_t freed_ms)
{
    for (size_t page = pages.first; page < pages.first + pages.count; page++)
        shared_store(&pages.region->freed_ms[page], freed_ms, relaxed);
    memset(&pages.region->written[pages.first], true, pages.count);
    wr_unclaim(pages, true);
}

void wr_pages_give(struct pages pages)
{
    give_dirty(pages, wr_os_now_ms());
    note_latest(pages);
}

/* False if the kernel refuses some of them, and the caller then still holds all. */
static bool give_clean(struct pages pages)
{
    char *start = page_address(pages.region, pages.first);
    size_t bytes = pages.count << PAGE_SHIFT;
    bool cuts_first = pages.first % GRANULE_PAGES;
    bool cuts_last = (pages.first + pages.count) % GRANULE_PAGES;
    if (cuts_first) wr_huge_pages_break(pages.region, start, false);
    if (cuts_last && !(cuts_first && first_granule(pages) == last_granule(pages)))
        wr_huge_pages_break(pages.region, start + bytes - PAGE_BYTES, false);
    if (!wr_os_purge(start, bytes)) return false;
    wr_region_forget(pages);
    wr_account_credit(pages.count * PAGE_CHARGE);
    wr_account_purge(bytes);
    wr_unclaim(pages, false);
    return true;
}

size_t wr_pages_give_purged(struct pages pages)
{
    wr_density_note_loss(page_address(pages.region, pages.first), pages.count << PAGE_SHIFT);
    /* The kernel stops at a locked page. The pieces halve until they find it, and then double. */
    size_t purged = 0, end = pages.first + pages.count;
    for (struct pages piece = pages; piece.count > 0;) {
        bool is_clean = give_clean(piece);
        if (!is_clean && piece.count > 1) {
            piece.count /= 2;
            continue;
        }
        if (is_clean)
            purged += piece.count;
        else
            give_dirty(piece, FREED_BUT_LOCKED);
        piece.first += piece.count;
        piece.count = min_size(is_clean ? 2 * piece.count : 1, end - piece.first);
    }
    return purged << PAGE_SHIFT;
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
