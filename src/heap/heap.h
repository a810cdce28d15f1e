/* The heap as the interface sees it: blocks of any size, whichever tier serves them.
 * Nothing here changes errno, and all of it is lock-free. */
#pragma once

#include "platform/base.h"

enum { MIN_ALIGNMENT = 16 };

/* No address space is larger, so sums of two sizes cannot overflow. */
#define MAX_BLOCK_BYTES ((size_t)1 << 47)

/* From this size up, calloc takes the slow path, which knows when a block is zero already. */
#define MIN_UNTOUCHED_ZERO_BYTES (8 * KIB)

/* A resized block stays in its size class while it fills half of its room. */
static inline bool may_stay(size_t size, size_t bytes)
{
    return size <= bytes && size + MIN_ALIGNMENT >= bytes / 2;
}

/* A block that must move to grow gains at least a quarter, so that small steps take linear time. */
static inline size_t grown_size(size_t size, size_t old_bytes)
{
    return size > old_bytes ? max_size(size, old_bytes + old_bytes / 4) : size;
}

struct request {
    size_t size;
    size_t alignment; /* a power of two, at least MIN_ALIGNMENT */
    bool zeroed;
    bool tracked;      /* the new block's free must come to the slow path: see heap/watch.h */
    bool is_inherited; /* `heap` is that of a block to resize, and may be dissolved meanwhile */
    uint64_t heap;     /* a named heap's handle, or 0 */
    void *old;         /* a block to resize, or NULL */
    const char *call;  /* what the program called, for messages */
};

/* What the thread's slow paths have seen: roughly how much more it has freed than allocated, never
 * below 0, and which of the two it did last. For upkeep, which resets the count. */
struct heap_trend {
    size_t freed_bytes;
    bool is_freeing;
};
extern HIDDEN THREAD_LOCAL struct heap_trend wr_heap_trend;

/* One attempt, with what is at hand. On NULL, `old` is untouched. Neither the size nor the
 * alignment is above MAX_BLOCK_BYTES. */
void *wr_heap_attempt(const struct request *request);

/* Gives a large block another large size where it lies. False if it stays as it was. */
bool wr_heap_resize_in_place(void *block, size_t size, const char *call);

/* Frees a block that is not NULL, or aborts with a message if it is not a block. */
void wr_heap_release(void *block, const char *call);

/* The usable size of a block that is not NULL, or aborts likewise. */
size_t wr_heap_block_size(const void *block, const char *call);

/* The handle of the named heap that a live block is in, or 0. Takes any pointer. */
uint64_t wr_heap_holder(const void *block, const char *call);

/* The usable size of an ordinary block for `size`; 0 above MAX_BLOCK_BYTES. */
size_t wr_heap_rounded_size(size_t size);
