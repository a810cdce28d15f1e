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
enum { MAX_PACKED_TILES = 8, LATEST_FIELD_BITS = 16 };

/* A block that grows by halves can then do so three times where it is. */
enum { ROOM_FACTOR = 4 };

/* Any thread. A hint: its region's number, its first tile and its count. */
static struct {
    OWN_LINE shared_word run;
} latest;

static bool claim_latest(size_t count, size_t alignment, struct claim *claim)
{
    if (count <= MAX_PACKED_TILES) return false;
    uint64_t run = shared_load(&latest.run, relaxed);
    size_t first = (uint16_t)(run >> LATEST_FIELD_BITS);
    if ((uint16_t)run != count || first & (alignment - 1)) return false;
    struct region *region = region_at(run >> 2 * LATEST_FIELD_BITS);
    return region && wr_claim((struct tiles){region, first, count}, ONLY_DIRTY, claim);
}

static void note_latest(struct tiles tiles)
{
    if (tiles.count <= MAX_PACKED_TILES) return;
    uint64_t place = tiles.region->number << LATEST_FIELD_BITS | tiles.first;
    shared_store(&latest.run, place << LATEST_FIELD_BITS | tiles.count, relaxed);
}

static bool claim_new_addresses(size_t count, uint64_t opened, struct claim *claim)
{
    if (!wr_account_has_room(count * TILE_CHARGE)) return false;
    struct tiles stretch;
    wr_transit_begin();
    bool is_open = wr_addresses_open(count, opened, &stretch);
    if (is_open) {
        *claim = (struct claim){.tiles = {stretch.region, stretch.first, count}};
        claim->untouched = granules_of(claim->tiles);
        struct tiles rest = {stretch.region, stretch.first + count, stretch.count - count};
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

/* Pays for the clean tiles of a claim, or puts all of it back. */
static bool commit(const struct claim *claim, enum tile_use use)
{
    if (claim->dirty_count == claim->tiles.count) return true;
    if (!wr_account_charge((claim->tiles.count - claim->dirty_count) * TILE_CHARGE)) {
        wr_claim_undo(claim);
        return false;
    }
    wr_huge_pages_consider(claim, use);
    return true;
}

bool wr_tiles_take(size_t count, size_t alignment, enum tile_use use, struct tiles *tiles)
{
    struct claim claim;
    if (!claim_anywhere(count, alignment, &claim) || !commit(&claim, use)) return false;
    *tiles = claim.tiles;
    return true;
}

bool wr_tiles_take_dirty(size_t count, struct tiles *tiles)
{
    struct claim claim;
    if (!wr_search_and_claim(count, 1, ONLY_DIRTY, &claim)) return false;
    *tiles = claim.tiles;
    return true;
}

bool wr_tiles_take_with_room(size_t count, struct tiles *tiles)
{
    for (size_t length = count * ROOM_FACTOR; length > count; length /= 2) {
        struct claim claim;
        for (struct region *region = wr_bounds_next(0, length, ONLY_DIRTY); region;
             region = wr_bounds_next(region->number + 1, length, ONLY_DIRTY)) {
            *tiles = (struct tiles){region, wr_search_region(region, length, 1, ONLY_DIRTY), count};
            if (tiles->first != NO_RUN && wr_claim(*tiles, ONLY_DIRTY, &claim)) return true;
        }
    }
    return false;
}

bool wr_tiles_take_at(struct tiles tiles)
{
    struct claim claim;
    return tiles.first + tiles.count <= tiles.region->max_tiles &&
           wr_claim(tiles, ANY_FREE, &claim) && commit(&claim, FOR_LARGE_BLOCKS);
}

static void give_dirty(struct tiles tiles, uint64_t freed_ms)
{
    for (size_t tile = tiles.first; tile < tiles.first + tiles.count; tile++)
        shared_store(&tiles.region->freed_ms[tile], freed_ms, relaxed);
    memset(&tiles.region->written[tiles.first], true, tiles.count);
    wr_unclaim(tiles, true);
}

void wr_tiles_give(struct tiles tiles)
{
    give_dirty(tiles, wr_os_now_ms());
    note_latest(tiles);
}

/* False if the kernel refuses some of them, and the caller then still holds all. */
static bool give_clean(struct tiles tiles)
{
    char *start = tile_address(tiles.region, tiles.first);
    size_t bytes = tiles.count << TILE_SHIFT;
    bool cuts_first = tiles.first % GRANULE_TILES;
    bool cuts_last = (tiles.first + tiles.count) % GRANULE_TILES;
    if (cuts_first) wr_huge_pages_break(tiles.region, start, false);
    if (cuts_last && !(cuts_first && first_granule(tiles) == last_granule(tiles)))
        wr_huge_pages_break(tiles.region, start + bytes - TILE_BYTES, false);
    if (!wr_os_purge(start, bytes)) return false;
    wr_region_forget(tiles);
    wr_account_credit(tiles.count * TILE_CHARGE);
    wr_account_purge(bytes);
    wr_unclaim(tiles, false);
    return true;
}

size_t wr_tiles_give_purged(struct tiles tiles)
{
    wr_density_note_loss(tile_address(tiles.region, tiles.first), tiles.count << TILE_SHIFT);
    /* The kernel stops at a locked page. The pieces halve until they find it, and then double. */
    size_t purged = 0, end = tiles.first + tiles.count;
    for (struct tiles piece = tiles; piece.count > 0;) {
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
    return purged << TILE_SHIFT;
}

bool wr_tiles_are_zero(struct tiles tiles)
{
    return !memchr(&tiles.region->written[tiles.first], true, tiles.count);
}

void wr_tiles_clear(struct tiles tiles, size_t bytes)
{
    const bool *written = &tiles.region->written[tiles.first];
    char *start = tile_address(tiles.region, tiles.first);
    for (size_t low = 0, high; low < bytes; low = high) {
        bool needed = written[low >> TILE_SHIFT];
        for (high = low; high < bytes && written[high >> TILE_SHIFT] == needed;) high += TILE_BYTES;
        if (needed) memset(start + low, 0, min_size(high, bytes) - low);
    }
}
