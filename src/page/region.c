#include "page/region.h"

#include "page/account.h"
#include "platform/memory.h"

enum {
    /* Address space counts under strict overcommit, so a small process maps little. */
    FIRST_REGION_PAGES = TUNED(8, 2) * GRANULE_PAGES,
    LATER_REGION_PAGES = TUNED(REGION_PAGES, 4 * GRANULE_PAGES),
    /* Under `ulimit -v`, what the heap maps ahead of need is denied to thread stacks. */
    LIMITED_REGION_PAGES = TUNED(16, 2) * GRANULE_PAGES,
};

shared_word wr_regions[MAX_REGIONS];
shared_word wr_region_count;

/* Any thread. */
static struct {
    OWN_LINE shared_word count;
} openings;

static struct region *adopt_vacant_records(size_t pages)
{
    for (size_t number = 0, count = region_count(); number < count; number++) {
        struct region *region = region_at(number);
        uint64_t vacant = REGION_VACANT;
        /* Acquire: pairs with the release in vacate(). */
        if (region && region->max_pages >= pages &&
            shared_load(&region->base, relaxed) == REGION_VACANT &&
            shared_cas(&region->base, &vacant, REGION_CHANGING, acquire))
            return region;
    }
    return NULL;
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

uint64_t wr_regions_opened(void)
{
    return shared_load(&openings.count, relaxed);
}

static bool is_overtaken(uint64_t opened)
{
    return opened != WHATEVER_WAS_OPENED && opened != wr_regions_opened();
}

/* This comes after the last system call, so that the winner's pages soon appear. It grants no
 * memory, and so needs no ordering; the count only grows, so no ABA. */
static bool win_opening(uint64_t opened)
{
    bool must_win = opened == WHATEVER_WAS_OPENED;
    if (must_win) opened = wr_regions_opened();
    return shared_cas(&openings.count, &opened, opened + 1, relaxed) || must_win;
}

static struct region *add_records(size_t pages, uint64_t opened)
{
    /* The rest of the records is charged page by page. */
    size_t header_bytes = offsetof(struct region, runs);
    struct region *region =
        wr_account_has_room(header_bytes) ? wr_os_map_records(region_record_bytes(pages)) : NULL;
    if (!region) return NULL;
    bool charged = win_opening(opened) && wr_account_records(header_bytes);
    if (!charged || !take_number(&region->number)) {
        wr_os_unmap(region, region_record_bytes(pages));
        if (charged) wr_account_records_freed(header_bytes);
        return NULL;
    }
    region->max_pages = pages;
    /* Release: publishes the constants to the acquire in region_at(). */
    shared_store(&wr_regions[region->number], (uintptr_t)region, release);
    return region;
}

static void vacate(struct region *region)
{
    /* Release: hands the records to the acquire in adopt_vacant_records(). */
    shared_store(&region->base, REGION_VACANT, release);
}

static struct region *get_records(size_t pages, uint64_t opened)
{
    struct region *region = adopt_vacant_records(pages);
    if (!region) return add_records(pages, opened);
    if (win_opening(opened)) return region;
    vacate(region);
    return NULL;
}

static void set_entries(char *base, size_t pages, const struct region *region)
{
    for (size_t page = 0; page < pages; page += GRANULE_PAGES)
        shared_store(address_entry(base + (page << PAGE_SHIFT)), (uintptr_t)region, relaxed);
}

static struct region *map_exactly(size_t pages, uint64_t opened)
{
    size_t bytes = pages << PAGE_SHIFT;
    char *base = is_overtaken(opened) ? NULL : wr_os_map_aligned(bytes, GRANULE_BYTES);
    if (!base) return NULL;
    /* Whatever the system's setting, huge pages come only where weir asks for them. */
    wr_os_advise_huge(base, bytes, false);
    struct region *region = wr_address_map_prepare(base, bytes) ? get_records(pages, opened) : NULL;
    if (!region) {
        wr_os_unmap(base, bytes);
        return NULL;
    }
    shared_store(&region->advised, 0, relaxed);
    shared_store(&region->backed, 0, relaxed);
    shared_store(&region->pages, pages, relaxed);
    shared_store(&region->base, (uintptr_t)base, relaxed);
    set_entries(base, pages, region);
    return region;
}

struct region *wr_region_map(size_t pages, uint64_t opened)
{
    size_t needed = round_up(pages, GRANULE_PAGES);
    size_t wanted = region_count() == 0                ? FIRST_REGION_PAGES
                    : wr_os_address_space_is_limited() ? LIMITED_REGION_PAGES
                                                       : LATER_REGION_PAGES;
    for (; wanted > needed; wanted /= 2) {
        struct region *region = map_exactly(wanted, opened);
        if (region) return region;
    }
    return map_exactly(needed, opened);
}

bool wr_region_unmap(struct region *region)
{
    char *base = page_address(region, 0);
    size_t pages = shared_load(&region->pages, relaxed);
    /* First, since another thread may map these addresses as soon as they are unmapped. */
    set_entries(base, pages, NULL);
    if (!wr_os_unmap(base, pages << PAGE_SHIFT)) {
        set_entries(base, pages, region);
        return false;
    }
    shared_store(&region->pages, 0, relaxed);
    vacate(region);
    return true;
}
