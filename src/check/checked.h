/* The checked build: a layer above the heap, which names a program's heap
 * errors and aborts. The fast paths are off, so every call comes here. It is as lock-free as the
 * heap. In other builds these functions do not exist. */
#pragma once

#include "heap/heap.h"

/* What a free says when it does not know. */
#define ANY_SIZE SIZE_MAX
#define ANY_ALIGNMENT SIZE_MAX

/* Like the functions of heap/heap.h, but a block's usable size is exactly what was asked for. */
void *wr_checked_serve(const struct request *request);
void wr_checked_destroy(uint64_t handle);
void wr_checked_free(void *block, const char *call);
size_t wr_checked_block_size(const void *block, const char *call);
size_t wr_checked_rounded_size(size_t size);

/* Aborts unless a block that is not NULL was allocated with this size and alignment. */
void wr_checked_compare(const void *block, size_t size, size_t alignment, const char *call);

/* Checks all the freed blocks that are being held back, and gives them to the heap. */
void wr_checked_drain(void);
