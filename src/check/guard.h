/* Guarded blocks, each in a page of its own: see check/guard_pool.h. All of this is lock-free,
 * works in a signal handler and leaves errno alone. */
#pragma once

#include "check/guard_pool.h"
#include "heap/heap.h"

/* A block of exactly `size` bytes, which like the request's alignment is at most a page. NULL for
 * any obstacle: the caller then makes an ordinary block. `old` is ignored. */
void *wr_guard_alloc(const struct request *request, size_t size);

/* These take an address that is_guarded(). The first two report and abort unless it is a live
 * block; a free also if anything else in its page was written. */
void wr_guard_free(void *block, const char *call);
size_t wr_guard_block_size(const void *block, const char *call);
uint64_t wr_guard_holder(const void *block);

/* Frees the guarded blocks of a heap that is about to be destroyed. */
void wr_guard_destroy(uint64_t handle);
