#include "upkeep/offset.h"

#include "config/options.h"
#include "page/account.h"
#include "page/giant.h"
#include "page/large.h"
#include "platform/os.h"
#include "span/sweep.h"

/* A smaller heap has too little to give back for the page faults that it would risk. */
#define MIN_HEAP_BYTES (TUNED(96, 8) * MIB)

/* Each step of growth pays for a look at this many times as much of the heap. */
#define STEP_BYTES (TUNED(2, 1) * MIB)
enum { LOOK_FACTOR = 32 };

/* What was not found is owed, up to this share of the heap. */
enum { MAX_OWED_SHARE = 8 };

/* The peak falls with what is given back, but for this share. */
enum { CREEP_SHARE = 16 };

/* Any thread. A lost race gives back more or less, no more. */
static struct {
    OWN_LINE shared_word peak;
    shared_word owed;
    shared_word cursor; /* goes round the slices */
} offset;

/* Returns how many bytes of addresses it looked at. */
static size_t purge_next_slice(size_t slices, struct purge *purge)
{
    size_t slice = shared_load(&offset.cursor, relaxed);
    slice = (slice == 0 || slice > slices ? slices : slice) - 1;
    shared_store(&offset.cursor, slice, relaxed);
    struct region *region = region_at(slice / REGION_SLICES);
    uint64_t granules = bit_range(slice % REGION_SLICES * SLICE_GRANULES, SLICE_GRANULES);
    granules &= region ? shared_load(&region->mapped, relaxed) : 0;
    if (!granules) return TILE_BYTES;
    wr_sweep_slice(region, slice % REGION_SLICES, purge);
    wr_purge_slice(region, slice % REGION_SLICES, purge);
    return count_bits(granules) * GRANULE_BYTES;
}

void wr_offset_growth(void)
{
    uint64_t held = account_unswept(), peak = shared_load(&offset.peak, relaxed);
    if (held < max_size(peak, MIN_HEAP_BYTES) + STEP_BYTES ||
        option(OPTION_PURGE_DELAY) == PURGE_NEVER ||
        !shared_cas(&offset.peak, &peak, held, relaxed))
        return;
    size_t grown = held - max_size(peak, MIN_HEAP_BYTES);
    size_t owed = grown + min_size(shared_load(&offset.owed, relaxed), held / MAX_OWED_SHARE);

    struct purge purge = {.now_ms = wr_os_now_ms(), .for_growth = true};
    /* A giant block has made way for itself. */
    if (grown < MAX_LARGE_BYTES) wr_giant_purge(&purge);
    size_t slices = region_count() * REGION_SLICES, looked = 0;
    for (size_t left = slices; left > 0 && purge.bytes < owed && looked < grown * LOOK_FACTOR;
         left--)
        looked += purge_next_slice(slices, &purge);

    shared_store(&offset.owed, owed - min_size(owed, purge.bytes), relaxed);
    size_t fall = min_size(purge.bytes, owed);
    shared_store(&offset.peak, held - min_size(held, fall - fall / CREEP_SHARE), relaxed);
}

void wr_offset_tick(void)
{
    uint64_t held = account_unswept();
    if (held < shared_load(&offset.peak, relaxed) / 4 * 3)
        shared_store(&offset.peak, held, relaxed);
}
