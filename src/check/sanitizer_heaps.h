/* Named heaps where a sanitizer's allocator serves the blocks. Each such block is listed by its
 * address, until the sanitizer says that it is being freed. Valgrind would not say so. */
#pragma once

#include "span/named.h"

/* For a constructor: asks the tool to report frees. */
void wr_listing_start(void);

/* The block that the tool last reported on this thread. */
extern HIDDEN THREAD_LOCAL const void *wr_last_reported;

/* Comes before a block's free, and does nothing if it is not listed. */
void wr_listing_remove(const void *block);

/* Keeps LeakSanitizer quiet about a block that the end of its heap should free, but will not. */
void wr_listing_excuse(const void *block);

/* Charges a heap for a block that the caller is about to allocate, and lists it with `allocate`'s
 * result. NULL if there is no room, or no memory. A block that cannot be listed is in no heap. */
void *wr_listing_alloc(uint64_t handle, size_t bytes, void *(*allocate)(const void *),
                       const void *argument);

/* The handle of the open heap that a live block is in, or 0. */
uint64_t wr_listing_holder(const void *block);

/* Calls `let_go` with each block of a heap. Visits the blocks of all heaps. */
void wr_listing_release_all(uint64_t handle, void (*let_go)(void *));
