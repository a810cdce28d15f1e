/* Giant blocks: each is a mapping of its own, described only by its entry in the address map. All
 * of it is lock-free. */
#pragma once

#include "page/purge.h"

enum { KEPT_MAPPINGS = 8 };

struct giant_blocks {
    OWN_LINE shared_word count; /* in use; their bytes are in the account */
    shared_word peak_count, peak_bytes;
    shared_word allowance;   /* how far kept mappings may go beyond the peak */
    shared_word unmapped_ms; /* when one was last freed and not kept */
    shared_word wanted_ms;   /* when one was last asked for soon after another was freed */
    /* Freed mappings, kept for a program that reuses big buffers: the start in granules in the high
     * half and the length in the low half, or 0. A CAS to 0 grants one; ABA is harmless, since the
     * word is the whole description. */
    shared_word kept[KEPT_MAPPINGS];
    shared_word kept_ms[KEPT_MAPPINGS];
};
FILLS_WHOLE_LINES(struct giant_blocks);

/* Written by any thread. */
extern HIDDEN struct giant_blocks wr_giant;

static inline size_t giant_rounded_size(size_t size)
{
    /* The small ones are here for their alignment. */
    return round_up(max_size(size, 1), size < 8 * GRANULE_BYTES ? TILE_BYTES : GRANULE_BYTES);
}

static inline size_t kept_bytes(uint64_t kept)
{
    return (kept & UINT32_MAX) << GRANULE_SHIFT;
}

static inline char *kept_start(uint64_t kept)
{
    return (char *)(kept >> 32 << GRANULE_SHIFT);
}

void *wr_giant_alloc(size_t size, size_t alignment, bool zeroed);

/* Resizes without copying. NULL if it cannot, and the block is then as it was. */
void *wr_giant_resize(void *block, size_t bytes, size_t new_size);

/* False if another thread freed the block first. `purge`: it is not kept. */
bool wr_giant_free(void *block, size_t bytes, bool purge);

/* Unmaps the kept mappings that are due. */
void wr_giant_purge(struct purge *purge);
