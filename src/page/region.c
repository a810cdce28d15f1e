#include "page/region.h"

#include "page/account.h"
#include "platform/memory.h"

#include <string.h>

shared_word wr_regions[MAX_REGIONS];
shared_word wr_region_count;

struct region *wr_region_create(size_t max_tiles)
{
    if (!wr_account_has_room(sizeof(struct region))) return NULL;
    struct region *region = wr_os_map_records(region_record_bytes(max_tiles));
    if (!region) return NULL;
    region->max_tiles = max_tiles;
    region->bitmaps = (void *)&region->runs[max_tiles];
    return region;
}

static bool take_number(size_t *number)
{
    uint64_t count = region_count();
    /* A failed CAS means that another thread took a number; the count only grows, so no ABA. */
    do {
        if (count == MAX_REGIONS) return false;
    } while (!shared_cas(&wr_region_count, &count, count + 1, relaxed));
    *number = count;
    return true;
}

bool wr_region_list(struct region *region)
{
    /* The rest of the records is charged tile by tile. */
    if (!wr_account_records(sizeof *region)) return false;
    if (!take_number(&region->number)) {
        wr_account_records_freed(sizeof *region);
        return false;
    }
    /* Release: publishes the constants to the acquire in region_at(). */
    shared_store(&wr_regions[region->number], (uintptr_t)region, release);
    return true;
}

void wr_region_discard(struct region *region)
{
    wr_os_unmap(region, region_record_bytes(region->max_tiles));
}

void wr_region_forget(struct tiles tiles)
{
    struct region *region = tiles.region;
    wr_os_purge_inside(&region->runs[tiles.first], tiles.count * sizeof region->runs[0]);
    wr_os_purge_inside(region->bitmaps[tiles.first], tiles.count * sizeof region->bitmaps[0]);
    memset(&region->written[tiles.first], false, tiles.count);
}
