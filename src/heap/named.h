/* Named heaps, as the layers above see them. Lock-free. */
#pragma once

#include "span/named.h"

/* For a visitor of the heap; otherwise like wr_cache_alloc() and wr_cache_free(). */
void *wr_named_alloc_in_span(struct named *heap, unsigned size_class, bool *zero);
const char *wr_named_free_in_span(struct named *heap, unsigned size_class, void *block);

/* Empties the calling thread's shelves of a heap. */
void wr_named_empty_own_shelves(uint64_t handle);

/* Destroys or dissolves a heap, or aborts if it is not open. Says how many bytes it held. */
size_t wr_named_close(uint64_t handle, enum named_phase phase, const char *call);

/* Reads a few words of each thread that has used any named heap. */
size_t wr_named_live_bytes(const struct named *heap);
