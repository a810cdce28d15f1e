/* A block of the checked build. It starts where the heap's block does, so alignment, the profiler
 * and the heap's own checks work as ever:
 *
 *     | the bytes asked for | guard | unused, if the guard is at its longest | record |
 *
 * A function here that finds an error prints one line and aborts. */
#pragma once

#include "platform/atomic.h"

struct block_record {
    size_t size;
    /* A hash of the address and the size, the alignment, and whether the block is freed. Written
     * by the block's owner; atomic so that of two racing frees one is caught. */
    shared_word seal;
};

enum { MIN_GUARD_BYTES = 16, CHECKED_OVERHEAD = MIN_GUARD_BYTES + sizeof(struct block_record) };

struct checked_block {
    unsigned char *start;
    size_t room; /* the size of the heap's block */
    size_t size;
    size_t alignment;
};

/* Writes the guard and the record of a block in use. */
void wr_checked_seal(const struct checked_block *block);

/* The block in use at `address`, with its guard whole. */
struct checked_block wr_checked_open(const void *address, const char *call);

/* Marks an opened block as freed, and fills it so that a later write shows. */
void wr_checked_poison(const struct checked_block *block, const char *call);

/* Requires a poisoned block to be as it was left. */
void wr_checked_verify_poison(void *start);
