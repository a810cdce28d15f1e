/* Large blocks: above the size classes and up to 32 MiB, each is a run of whole tiles. Its first
 * tile is of RUN_KIND_LARGE, and the run's state holds that kind and the number of tiles. */
#pragma once

#include "page/region.h"

#define MAX_LARGE_BYTES (TUNED(32, 4) * MIB)

/* A program that shrinks a block by this much wants the memory back now, not after the delay. */
#define PURGED_TAIL_BYTES (4 * MIB)

static inline size_t large_rounded_size(size_t size)
{
    return round_up(max_size(size, 1), TILE_BYTES);
}

/* `alignment` is at most a granule. */
void *wr_large_alloc(size_t size, size_t alignment, bool zeroed, bool is_growing);

/* Grows or shrinks a block where it is. */
bool wr_large_resize(struct tiles block, size_t new_size);

/* False if another thread freed the block first. `purge`: it goes back to the kernel at once. */
bool wr_large_free(struct tiles block, bool purge);
