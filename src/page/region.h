/* A region: up to 128 MiB of pages, and the records that describe them.
 *
 * The records live apart from the pages and are never unmapped, so a thread with a stale hint may
 * always read them. The pages may be unmapped when all are free; the records then wait, vacant, for
 * another mapping. */
#pragma once

#include "page/address_map.h"

enum {
    PAGE_SHIFT = 16, /* no smaller than any kernel page that weir runs on */
    GRANULE_PAGES = 1 << (GRANULE_SHIFT - PAGE_SHIFT),
    REGION_GRANULES = 64,
    REGION_PAGES = REGION_GRANULES * GRANULE_PAGES,
    MAX_REGIONS = 1 << 15, /* 4 TiB */
    REGION_HINT_SETS = 209,
    RUN_INLINE_WORDS = 4,
    PAGE_BITMAP_WORDS = 64,
};
#define PAGE_BYTES ((size_t)1 << PAGE_SHIFT)

/* The record of a run of pages in use, at its first page. It belongs to the layer that took the
 * run, which leaves `state` and the bitmap zero when it gives the run back. */
struct run {
    OWN_LINE shared_word state;
    shared_word fresh;
    shared_word sweep;
    shared_word link;
    shared_word bitmap[RUN_INLINE_WORDS];
};
FILLS_WHOLE_LINES(struct run);

/* A set of a region's pages, for the layer above. */
struct page_set {
    OWN_LINE shared_word summary;
    shared_word words[REGION_PAGES / 64];
};
FILLS_WHOLE_LINES(struct page_set);

struct region {
    /* Written by the thread that maps or unmaps the pages, while it holds all of them. */
    shared_word base; /* or REGION_VACANT or REGION_CHANGING */
    shared_word pages;
    /* Constant. */
    size_t number;
    size_t max_pages;

    /* One word for each granule: which of its 32 pages are free (low half), and which of those are
     * dirty, that is, still held (high half). Any thread; see page/claim.h. */
    OWN_LINE shared_word granules[REGION_GRANULES];

    /* A bit for each granule; see page/huge_pages.c. Any thread. */
    OWN_LINE shared_word advised;
    shared_word backed;

    /* For each page, written by the thread that holds it. */
    OWN_LINE uint8_t kind[REGION_PAGES]; /* what the layer above keeps there; 0 for nothing */
    uint8_t offset[REGION_PAGES];        /* pages since the start of the span */
    bool written[REGION_PAGES];          /* may hold something other than zeros */
    shared_word home[REGION_PAGES];      /* whose span starts there; any thread reads it */
    shared_word freed_ms[REGION_PAGES];  /* also by a thread that asks for its huge page */

    struct page_set hints[REGION_HINT_SETS];
    struct run runs[REGION_PAGES];
    shared_word bitmaps[][PAGE_BITMAP_WORDS]; /* for runs that need more than the inline one */
};
FILLS_WHOLE_LINES(struct region);
_Static_assert(GRANULE_PAGES == 32, "a granule's two sets of pages share one word");

enum { REGION_CHANGING = 0, REGION_VACANT = 1 };

/* What holding one page costs. */
#define PAGE_CHARGE (PAGE_BYTES + sizeof(struct run) + sizeof(shared_word) * PAGE_BITMAP_WORDS)

/* Pages that the caller holds. */
struct pages {
    struct region *region;
    size_t first;
    size_t count;
};

/* What pages are taken for, which says how much of them the program is likely to touch. */
enum page_use {
    FOR_SMALL_BLOCKS, /* most */
    FOR_LARGE_BLOCKS, /* perhaps little: stacks, tables and buffers that are sized for the worst */
    FOR_BUFFER,       /* one block that is not from calloc; all, if it is as large as a granule */
};

extern HIDDEN shared_word wr_regions[MAX_REGIONS];
extern HIDDEN shared_word wr_region_count;

/* How many times a region has been mapped. */
uint64_t wr_regions_opened(void);
#define WHATEVER_WAS_OPENED UINT64_MAX

/* Maps a region of at least `pages` pages, all of them held by the caller and not yet charged.
 * Lock-free. NULL on failure, or if wr_regions_opened() is no longer `opened`: a crowd that finds
 * the heap full needs one region, not one each, whose records would stay for good. */
struct region *wr_region_map(size_t pages, uint64_t opened);

/* Unmaps a region all of whose pages the caller holds. False if it stays as it was. */
bool wr_region_unmap(struct region *region);

/* The size of a region's records. */
static inline size_t region_record_bytes(size_t max_pages)
{
    return sizeof(struct region) + max_pages * sizeof(shared_word) * PAGE_BITMAP_WORDS;
}

static inline size_t region_count(void)
{
    return shared_load(&wr_region_count, relaxed);
}

/* NULL while the thread that took this number is still at work.
 * Acquire: pairs with the release in add_records(). */
static inline struct region *region_at(size_t number)
{
    return (struct region *)shared_load(&wr_regions[number], acquire);
}

/* The region that an address is in, or NULL. */
static inline struct region *region_of(const void *address)
{
    uint64_t entry = address_lookup(address);
    return entry & ENTRY_HUGE ? NULL : (struct region *)entry;
}

/* These two are for a thread that holds a page or a block of the region. */
static inline char *page_address(const struct region *region, size_t page)
{
    return (char *)shared_load(&region->base, relaxed) + (page << PAGE_SHIFT);
}

static inline size_t page_of(const struct region *region, const void *address)
{
    return (size_t)((const char *)address - page_address(region, 0)) >> PAGE_SHIFT;
}
