#include "page/addresses.h"

#include "config/options.h"
#include "page/account.h"
#include "platform/memory.h"
#include "platform/os.h"

#include <errno.h>

/* Tests want many small regions. */
enum { MAX_STEP_GRANULES = TUNED(REGION_GRANULES, 4) };

/* Any thread. */
static struct {
    OWN_LINE shared_word opened;
    shared_word opened_ms;
    shared_word mapped_bytes;
} addresses;

uint64_t wr_addresses_opened(void)
{
    return shared_load(&addresses.opened, relaxed);
}

uint64_t wr_addresses_opened_ms(void)
{
    return shared_load(&addresses.opened_ms, relaxed);
}

static bool is_overtaken(uint64_t opened)
{
    return opened != WHATEVER_WAS_OPENED && opened != wr_addresses_opened();
}

/* This comes after the last system call, so that the winner's tiles soon appear. It grants no
 * memory, and so needs no ordering; the count only grows, so no ABA. */
static bool win_opening(uint64_t opened)
{
    bool must_win = opened == WHATEVER_WAS_OPENED;
    if (must_win) opened = wr_addresses_opened();
    return shared_cas(&addresses.opened, &opened, opened + 1, relaxed) || must_win;
}

/* ---- Vacant granules ---- */

static uint64_t all_granules(const struct region *region)
{
    return bit_range(0, region->max_tiles / GRANULE_TILES);
}

static bool take_vacant(struct region *region, uint64_t vacant, uint64_t granules)
{
    /* Acquire: pairs with the release in vacate(). */
    return shared_cas(&region->vacant, &vacant, vacant & ~granules, acquire);
}

static void vacate(struct region *region, uint64_t granules)
{
    /* Release: hands their records, and `base`, to the acquire in take_vacant(). */
    if (granules) shared_or(&region->vacant, granules, release);
}

static void set_entries(struct tiles stretch, const struct region *value)
{
    char *start = tile_address(stretch.region, stretch.first);
    for (size_t tile = 0; tile < stretch.count; tile += GRANULE_TILES)
        shared_store(address_entry(start + (tile << TILE_SHIFT)), (uintptr_t)value, relaxed);
}

/* ---- Opening ---- */

struct opening {
    size_t needed, wanted; /* granules */
    uint64_t opened;
    struct tiles stretch; /* result */
};

static bool prepare(char *start, size_t bytes)
{
    /* Whatever the system's setting, huge pages come only where weir asks for them. */
    wr_os_advise_huge(start, bytes, false);
    return wr_address_map_prepare(start, bytes);
}

static void show_as_mapped(struct tiles stretch)
{
    set_entries(stretch, stretch.region);
    /* Release: publishes `base` and the mapping to the acquire in wr_addresses_pin(). */
    shared_or(&stretch.region->mapped, granules_of(stretch), release);
}

static void finish(struct opening *opening, struct region *region, uint64_t granules)
{
    opening->stretch = stretch_tiles(region, granules);
    for (size_t fact = 0; fact < HUGE_FACTS; fact++)
        shared_and(&region->huge[fact], ~granules, relaxed);
    shared_add(&addresses.mapped_bytes, opening->stretch.count << TILE_SHIFT, relaxed);
    shared_store(&addresses.opened_ms, wr_os_now_ms(), relaxed);
    show_as_mapped(opening->stretch);
}

/* The first hole that is large enough, cut to what is wanted; or 0. */
static uint64_t choose_hole(uint64_t vacant, const struct opening *opening)
{
    for (uint64_t hole; (hole = lowest_stretch(vacant)); vacant ^= hole)
        if (count_bits(hole) >= opening->needed)
            return bit_range(lowest_bit(hole), min_size(count_bits(hole), opening->wanted));
    return 0;
}

static bool fill_hole(struct opening *opening, struct region *region)
{
    uint64_t vacant = shared_load(&region->vacant, relaxed);
    if (!vacant || vacant == all_granules(region)) return false;
    uint64_t hole = choose_hole(vacant & ~shared_load(&region->occupied, relaxed), opening);
    if (!hole || is_overtaken(opening->opened) || !take_vacant(region, vacant, hole)) return false;

    char *start = tile_address(region, stretch_tiles(region, hole).first);
    size_t bytes = count_bits(hole) * GRANULE_BYTES;
    int error = wr_os_map_at(start, bytes);
    if (!error && prepare(start, bytes) && win_opening(opening->opened)) {
        finish(opening, region, hole);
        return true;
    }
    if (!error) wr_os_unmap(start, bytes);
    if (error == EEXIST) shared_or(&region->occupied, hole, relaxed);
    vacate(region, hole);
    return false;
}

/* Takes every granule of a region that has none mapped, and is not much too small. */
static struct region *adopt_records(const struct opening *opening)
{
    size_t least = max_size(opening->needed, (opening->wanted + 1) / 2) * GRANULE_TILES;
    for (size_t number = 0, count = region_count(); number < count; number++) {
        struct region *region = region_at(number);
        if (!region || region->max_tiles < least) continue;
        uint64_t all = all_granules(region);
        if (shared_load(&region->vacant, relaxed) == all && take_vacant(region, all, all))
            return region;
    }
    return NULL;
}

/* A mapping goes at the top of its region. Vacant granules above it could lie where the kernel
 * keeps room for the stack, and filling them would take that. None may lie at address 0. */
static void place(struct opening *opening, struct region *region, uintptr_t start, size_t granules)
{
    size_t below =
        min_size(region->max_tiles / GRANULE_TILES - granules, (start >> GRANULE_SHIFT) - 1);
    shared_store(&region->base, start - below * GRANULE_BYTES, relaxed);
    shared_store(&region->occupied, 0, relaxed);
    vacate(region, all_granules(region) & ~bit_range(below, granules));
    finish(opening, region, bit_range(below, granules));
}

static bool open_region(struct opening *opening)
{
    if (is_overtaken(opening->opened)) return false;
    struct region *adopted = adopt_records(opening);
    size_t granules = opening->wanted;
    if (adopted) granules = min_size(granules, adopted->max_tiles / GRANULE_TILES);
    size_t bytes = granules * GRANULE_BYTES;

    char *start = wr_os_map_aligned(bytes, GRANULE_BYTES);
    struct region *region = NULL;
    if (start && prepare(start, bytes))
        region = adopted ? adopted : wr_region_create(granules * GRANULE_TILES);
    if (region && win_opening(opening->opened) && (adopted || wr_region_list(region))) {
        place(opening, region, (uintptr_t)start, granules);
        return true;
    }
    if (start) wr_os_unmap(start, bytes);
    if (adopted)
        vacate(adopted, all_granules(adopted));
    else if (region)
        wr_region_discard(region);
    return false;
}

/* Giant blocks have addresses of their own. */
static size_t held_in_regions(void)
{
    size_t held = account_held();
    return held - min_size(held, shared_load(&wr_account.giant, relaxed));
}

/* The request, and three quarters of what will be held with it: a whole number of such requests, so
 * that a run of them wastes little. */
static size_t step_granules(size_t tiles)
{
    size_t held = account_held() >> TILE_SHIFT, limit = option(OPTION_LIMIT) >> TILE_SHIFT;
    size_t step = tiles + ((held_in_regions() >> TILE_SHIFT) + tiles) / 4 * 3;
    if (limit) step = min_size(step, limit - min_size(held, limit));
    step = round_down(min_size(step, (size_t)MAX_STEP_GRANULES * GRANULE_TILES), GRANULE_TILES);
    return round_up(max_size(step / tiles, 1) * tiles, GRANULE_TILES) / GRANULE_TILES;
}

bool wr_addresses_open(size_t tiles, uint64_t opened, struct tiles *stretch)
{
    struct opening opening = {.needed = round_up(tiles, GRANULE_TILES) / GRANULE_TILES,
                              .wanted = step_granules(tiles),
                              .opened = opened};
    for (;; opening.wanted = max_size(opening.wanted / 2, opening.needed)) {
        bool done = false;
        for (size_t number = 0, count = region_count(); !done && number < count; number++) {
            struct region *region = region_at(number);
            done = region && fill_hole(&opening, region);
        }
        if (done || open_region(&opening)) break;
        if (opening.wanted == opening.needed || is_overtaken(opened)) return false;
    }
    *stretch = opening.stretch;
    return true;
}

/* ---- Closing ---- */

bool wr_addresses_are_spare(void)
{
    /* A little more than a step leaves ahead, so that a heap that has just grown keeps it. */
    size_t held = held_in_regions();
    size_t ahead = min_size(held / 8 * 7, MAX_STEP_GRANULES * GRANULE_BYTES) + GRANULE_BYTES;
    return shared_load(&addresses.mapped_bytes, relaxed) > held + ahead;
}

/* One thread pins and then looks at `mapped`; the other clears `mapped` and then looks at the pins.
 * All four steps are seq_cst, so one of the two sees the other. */
uint64_t wr_addresses_pin(struct region *region)
{
    shared_add(&region->pins, 1, seq_cst);
    /* Also an acquire: pairs with the release in show_as_mapped(). */
    return shared_load(&region->mapped, seq_cst);
}

void wr_addresses_unpin(struct region *region)
{
    /* Release: the system calls come before the load of the pins in wr_addresses_close(). */
    shared_sub(&region->pins, 1, release);
}

bool wr_addresses_close(struct tiles stretch)
{
    struct region *region = stretch.region;
    size_t bytes = stretch.count << TILE_SHIFT;
    shared_and(&region->mapped, ~granules_of(stretch), seq_cst);
    /* First, since another thread may map these addresses as soon as they are unmapped. */
    set_entries(stretch, NULL);
    if (shared_load(&region->pins, seq_cst) ||
        !wr_os_unmap(tile_address(region, stretch.first), bytes)) {
        show_as_mapped(stretch);
        return false;
    }
    shared_sub(&addresses.mapped_bytes, bytes, relaxed);
    wr_region_forget(stretch);
    shared_store(&region->occupied, 0, relaxed);
    vacate(region, granules_of(stretch));
    return true;
}
