/* What the tests of named heaps share. */
#pragma once

#include "check/checked.h"
#include "support/heap_check.h"
#include "support/test.h"

#include <errno.h>
#include <weir/heap.h>

/* A span's worth and more in each tier. */
static const size_t sizes[] = {1, 48, 1000, 5000, 100 * KIB, 600 * KIB, 5 * MIB, 40 * MIB};

static inline weir_heap *new_heap(void)
{
    weir_heap *heap = weir_heap_create("tenant");
    REQUIRE(heap);
    return heap;
}

static inline uint64_t figure(const weir_heap *heap, const char *name)
{
    uint64_t value;
    REQUIRE((heap ? weir_heap_stat(heap, name, &value) : weir_stat(name, &value)) == 0);
    return value;
}

/* In all heaps. Checks the whole allocator on the way. */
static inline size_t live_blocks(void)
{
    if (WEIR_CHECKED) wr_checked_drain();
    return heap_live_blocks();
}
