/* Checks every invariant of a quiescent heap: one in which no thread is inside the allocator.
 * Threads may be alive and keep their caches. Nothing here allocates.
 *
 * Link `heap_check_tiny` with weir_tiny_objects, and `heap_check` with any other form that is not a
 * shared library. The hints are checked by asking the allocator, so the seam's hooks see a few
 * operations from the calling thread. */
#pragma once

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* NULL if the heap is sound; else what is wrong, in a buffer that the next call reuses. */
const char *heap_check(void);

/* How many blocks the program has not freed. Prints the damage and aborts if there is any. */
size_t heap_live_blocks(void);

/* For a process in which the scavenger may run: stops decay and waits until all other threads
 * sleep. The caller must have allocated, since the scavenger trims once no thread has a cache. */
void heap_pause(void);
void heap_resume(void);

#ifdef __cplusplus
}
#endif
