/* Size classes: every multiple of 16 up to 128 bytes, then eight to each doubling, so that rounding
 * wastes less than 12.5%. They end at 512 KiB, where rounding to tiles is as good.
 *
 * A multiple of a power of two always falls in a class that is such a multiple too, which is how
 * aligned blocks are served. Class 0 stands for "none". */
#pragma once

#include "platform/base.h"

enum { LAST_CLASS = 104, CLASS_COUNT = LAST_CLASS + 1, MAX_BATCH = TUNED(128, 4) };
#define MAX_CLASS_BYTES (512 * KIB)

/* Blocks up to this size may come from a thread's own spans. Larger ones are whole cache lines. */
enum { MAX_HOMED_BYTES = 1024, LAST_HOMED_CLASS = 32 };

/* The most blocks that it takes to get from one cache line boundary to another. */
enum { MAX_LINE_GROUP = WEIR_DESTRUCTIVE_INTERFERENCE_SIZE / 16 };

struct size_class {
    uint64_t reciprocal; /* turns a division by `bytes` into a multiplication */
    uint32_t bytes;
    uint16_t span_blocks;
    uint8_t span_tiles;
    uint8_t line_group; /* this many blocks in a row end on a cache line boundary */
    uint16_t batch;     /* blocks that move between layers at once */
};

enum { RECIPROCAL_SHIFT = 40 }; /* exact for any offset in a span, which is below 1 MiB */

extern HIDDEN const struct size_class wr_classes[CLASS_COUNT];

/* For sizes from 129 bytes to MAX_CLASS_BYTES. */
static inline unsigned class_above_128(size_t size)
{
    unsigned doubling = highest_bit(size - 1);
    return (doubling - 7) * 8 + (unsigned)((size - 1) >> (doubling - 3)) + 1;
}

static inline unsigned class_of_size(size_t size)
{
    return size > 128 ? class_above_128(size) : (unsigned)(size + 15 + (size == 0)) / 16;
}

/* What a tile holds. Kinds 1 to LAST_CLASS are spans of that class. The next as many are spans of
 * tracked blocks, which bypass the caches so that the profiler sees them freed. */
enum { KIND_COUNT = 2 * LAST_CLASS + 1, KIND_LARGE = 255 };

static inline unsigned tracked_kind(unsigned size_class)
{
    return size_class + LAST_CLASS;
}

static inline bool is_span_kind(unsigned kind)
{
    return kind != 0 && kind < KIND_COUNT;
}

static inline unsigned class_of_kind(unsigned kind)
{
    return kind > LAST_CLASS ? kind - LAST_CLASS : kind;
}
