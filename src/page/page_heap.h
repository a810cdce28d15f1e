/* The central page heap: runs of tiles for spans and large blocks. Any thread may call anything
 * here, and all of it is lock-free. */
#pragma once

#include "page/region.h"

/* Takes `count` tiles, aligned to `alignment` tiles (a power of two, at most a granule): dirty ones
 * if it can. False if the kernel or the limit refuses. */
bool wr_tiles_take(size_t count, size_t alignment, enum tile_use use, struct tiles *tiles);

/* The same for tiles that are all dirty, so that the heap does not grow. */
bool wr_tiles_take_dirty(size_t count, struct tiles *tiles);

/* And for a block that keeps growing: dirty tiles with as many again after them, or more. */
bool wr_tiles_take_with_room(size_t count, struct tiles *tiles);

/* Takes exactly these tiles, if they are free. */
bool wr_tiles_take_at(struct tiles tiles);

/* Frees tiles. They stay in memory, dirty, until they are used again or decay. */
void wr_tiles_give(struct tiles tiles);

/* Frees tiles and gives them back to the kernel at once. Returns how many bytes went back: tiles
 * that are locked in memory stay dirty. */
size_t wr_tiles_give_purged(struct tiles tiles);

/* Whether tiles that were just taken hold only zeros. */
bool wr_tiles_are_zero(struct tiles tiles);

/* Zeroes the first `bytes` of tiles that were just taken, touching only those that need it. */
void wr_tiles_clear(struct tiles tiles, size_t bytes);
