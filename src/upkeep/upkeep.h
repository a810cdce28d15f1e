/* The heap with its upkeep. A slow path starts its thread on the way in. On the way out, while it
 * holds nothing, it keeps decay going: it wakes the scavenger or, if there is none, does one step
 * itself. Nothing here changes errno, and all of it is lock-free. */
#pragma once

#include "heap/heap.h"

/* Serves a request. Before it gives up and returns NULL, with `old` untouched, it takes back all
 * the free memory that it can. */
void *wr_heap_serve(const struct request *request);

/* Frees a block that is not NULL, or aborts with a message if it is not a block. */
void wr_heap_free(void *block, const char *call);

/* Gives NULL for a request that no heap could serve, and blames its heap's limit if it has one. */
void *wr_heap_refuse(const struct request *request);

/* These end a named heap, or abort if it is not open. */
void wr_heap_destroy(uint64_t handle);
void wr_heap_dissolve(uint64_t handle);

/* For a mode that has freed a block of its own, so that the heap still gives memory back. */
void wr_heap_upkeep(void);
