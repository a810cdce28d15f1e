/* Arenas are heaps. Arena 0 is the default one, and arena N a heap named "arena.N". Any thread may
 * call any of these, and all are lock-free. As with jemalloc, the program must see to it that
 * nobody uses an arena that is being destroyed. */
#pragma once

#include "platform/base.h"

#include <weir/heap.h>

/* `index` is below MAX_ARENAS. An arena that does not exist is created, as jemalloc does for the
 * automatic ones. False if that fails. */
bool wr_arena_heap(size_t index, weir_heap **heap);

/* Takes the lowest free index. False if there is none, or no memory. */
bool wr_arena_create(size_t *index);

/* Frees all of its blocks. False unless it is one that was created. */
bool wr_arena_destroy(size_t index);

bool wr_arena_exists(size_t index);

/* One more than the highest index that has ever been in use. */
size_t wr_arena_bound(void);
