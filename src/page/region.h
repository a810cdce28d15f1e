/* A region: up to 128 MiB of addresses, and the records that describe its tiles.
 *
 * The records live apart from the tiles and are never unmapped, so a thread with a stale hint may
 * always read them. The addresses come and go by granules: see page/addresses.h. */
#pragma once

#include "page/address_map.h"

enum {
    TILE_SHIFT = 16, /* no smaller than any kernel page that weir runs on */
    GRANULE_TILES = 1 << (GRANULE_SHIFT - TILE_SHIFT),
    REGION_GRANULES = 64,
    REGION_TILES = REGION_GRANULES * GRANULE_TILES,
    MAX_REGIONS = 1 << 15, /* 4 TiB */
    REGION_HINT_SETS = 209,
    RUN_INLINE_WORDS = 4,
    TILE_BITMAP_WORDS = 64,
};
#define TILE_BYTES ((size_t)1 << TILE_SHIFT)

/* The record of a run of tiles in use, at its first tile. It belongs to the layer that took the
 * run, which leaves `state` and the bitmap zero when it gives the run back. */
struct run {
    OWN_LINE shared_word state;
    shared_word fresh;
    shared_word sweep;
    shared_word link;
    shared_word bitmap[RUN_INLINE_WORDS];
};
FILLS_WHOLE_LINES(struct run);

/* A run's state says from this bit up what it holds. The other kinds are those of spans. */
enum { RUN_KIND_SHIFT = 24, RUN_KIND_LARGE = 255 };

/* A set of a region's tiles, for the layer above. */
struct tile_set {
    OWN_LINE shared_word summary;
    shared_word words[REGION_TILES / 64];
};
FILLS_WHOLE_LINES(struct tile_set);

/* What is known of a granule's huge page. Nothing is, when it has just been mapped. */
enum huge_fact {
    HUGE_ADVISED,  /* the kernel has been asked for one */
    HUGE_SMALL,    /* it has been used in small pages, so a fault would not bring one */
    HUGE_SWEPT,    /* its spans have given back kernel pages, which one would bring in again */
    HUGE_EXAMINED, /* decay has tried for one since the granule last changed */
    HUGE_PROVEN,   /* and the kernel said that there is one */
    HUGE_FACTS,
};

struct region {
    /* Constant. */
    size_t number;
    size_t max_tiles;
    shared_word (*bitmaps)[TILE_BITMAP_WORDS]; /* for runs that need more than the inline one */

    /* See page/addresses.h. Any thread. The sets have a bit for each granule. */
    shared_word base;
    shared_word mapped;
    shared_word vacant;
    shared_word occupied; /* vacant granules where another mapping was found; a hint */
    shared_word pins;

    /* For free tiles and for dirty ones; see page/bounds.h. Any thread. */
    OWN_LINE shared_word bounds[2];

    /* One word for each granule: which of its 32 tiles are free (low half), and which of those are
     * dirty, that is, still held (high half). Any thread; see page/claim.h. */
    OWN_LINE shared_word granules[REGION_GRANULES];

    /* See page/huge_pages.c. Any thread. */
    OWN_LINE shared_word huge[HUGE_FACTS]; /* a bit for each granule */
    shared_word grown_ms[REGION_GRANULES]; /* when clean tiles were last taken */

    /* For each tile, written by the thread that holds it. */
    OWN_LINE uint8_t kind[REGION_TILES]; /* what the layer above keeps there; 0 for nothing */
    uint8_t offset[REGION_TILES];        /* tiles since the start of the span */
    bool written[REGION_TILES];          /* may hold something other than zeros */
    shared_word home[REGION_TILES];      /* whose span starts there; any thread reads it */
    shared_word freed_ms[REGION_TILES];  /* also by a thread that asks for its huge page */

    struct tile_set hints[REGION_HINT_SETS];
    struct run runs[]; /* max_tiles of them, and then the bitmaps */
};
FILLS_WHOLE_LINES(struct region);
_Static_assert(GRANULE_TILES == 32, "a granule's two sets of tiles share one word");

/* Flags in `freed_ms`. */
#define FREED_BUT_LOCKED ((uint64_t)1 << 63) /* the kernel would not take the tile back */
#define FREED_UNUSED ((uint64_t)1 << 62)     /* it came with a huge page that is being filled */

/* What holding one tile costs. */
#define TILE_CHARGE (TILE_BYTES + sizeof(struct run) + sizeof(shared_word) * TILE_BITMAP_WORDS)

/* Tiles that the caller holds. */
struct tiles {
    struct region *region;
    size_t first;
    size_t count;
};

/* What tiles are taken for, which says how much of them the program is likely to touch. */
enum tile_use {
    FOR_SMALL_BLOCKS, /* most */
    FOR_LARGE_BLOCKS, /* perhaps little: stacks, tables and buffers that are sized for the worst */
    FOR_BUFFER,       /* one block that is not from calloc: all, or else only one of its ends */
};

extern HIDDEN shared_word wr_regions[MAX_REGIONS];
extern HIDDEN shared_word wr_region_count;

/* Maps the records of a region that has no addresses yet. NULL on failure. */
struct region *wr_region_create(size_t max_tiles);

/* Charges for new records and gives them a number. Lock-free. False if either has run out. */
bool wr_region_list(struct region *region);

/* For records that were never listed. */
void wr_region_discard(struct region *region);

/* For tiles that have gone back to the kernel, and whose records say nothing that zeros do not. */
void wr_region_forget(struct tiles tiles);

/* The size of a region's records. */
static inline size_t region_record_bytes(size_t max_tiles)
{
    return sizeof(struct region) + max_tiles * (TILE_CHARGE - TILE_BYTES);
}

static inline size_t region_count(void)
{
    return shared_load(&wr_region_count, relaxed);
}

/* NULL while the thread that took this number is still at work.
 * Acquire: pairs with the release in wr_region_list(). */
static inline struct region *region_at(size_t number)
{
    return (struct region *)shared_load(&wr_regions[number], acquire);
}

/* The region that an address is in, or NULL. */
static inline struct region *region_of(const void *address)
{
    uint64_t entry = address_lookup(address);
    return entry & ENTRY_GIANT ? NULL : (struct region *)entry;
}

/* These two are for a thread that holds a tile or a block of the region. */
static inline char *tile_address(const struct region *region, size_t tile)
{
    return (char *)shared_load(&region->base, relaxed) + (tile << TILE_SHIFT);
}

static inline size_t tile_of(const struct region *region, const void *address)
{
    return (size_t)((const char *)address - tile_address(region, 0)) >> TILE_SHIFT;
}

/* ---- Sets of granules. A stretch is a set of neighbours. ---- */

static inline size_t first_granule(struct tiles tiles)
{
    return tiles.first / GRANULE_TILES;
}

static inline size_t last_granule(struct tiles tiles)
{
    return (tiles.first + tiles.count - 1) / GRANULE_TILES;
}

static inline uint64_t granules_of(struct tiles tiles)
{
    return bit_range(first_granule(tiles), last_granule(tiles) - first_granule(tiles) + 1);
}

static inline struct tiles stretch_tiles(struct region *region, uint64_t stretch)
{
    return (struct tiles){region, (size_t)lowest_bit(stretch) * GRANULE_TILES,
                          (size_t)count_bits(stretch) * GRANULE_TILES};
}

static inline uint64_t lowest_stretch(uint64_t set)
{
    return set & ~(set + (set & -set));
}

static inline size_t count_stretches(uint64_t set)
{
    return count_bits(set & ~(set << 1));
}

/* A hole in a region, or a stretch with other advice, splits its mapping, and a process may have
 * only 65,530. So the more regions there are, the fewer stretches each may have. */
static inline size_t most_stretches(void)
{
    return clamp_size(1024 / max_size(region_count(), 1), 2, TUNED(16, 2));
}
