/* From a pointer to the block that it stands for. */
#pragma once

#include "page/region.h"

enum tier { TIER_SPAN, TIER_LARGE, TIER_GIANT };

struct block {
    void *start;
    size_t bytes;
    enum tier tier;
    uint64_t heap;      /* the handle of its named heap; 0 if it has none, or that was dissolved */
    unsigned kind;      /* TIER_SPAN */
    struct tiles tiles; /* TIER_LARGE */
};

/* Aborts, naming `call`, if there is no block at `address`. Whether an address in a span is the
 * start of a block in use is left to wr_span_objection(). */
struct block wr_block_find(const void *address, const char *call);
