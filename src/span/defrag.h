/* Defragmentation: where a block of a sparse span would be better off.
 *
 * It goes to a hole, which is a block that has come back, in a span of its kind that is at least as
 * full as its own. So nothing is mapped or charged, and each move raises the sum of the squares of
 * the spans' blocks in use: moves come to an end. In the default heap the lowest such span is
 * filled first, so that high granules empty out whole. A named heap's spans may lie far apart, and
 * are found on the stacks of its home.
 *
 * The mover holds that span as a sweep does, wherever it is. Unless it has popped the span, it is
 * not the keeper, and leaves a home's span its last hole: the span then still has room, and belongs
 * on the stack that it is on. Nothing here retries, and a stopped mover pins at most two spans. */
#pragma once

#include "span/span.h"

/* These take a better place for a block in use, or give NULL. The second is for a visitor of the
 * block's named heap, and leaves the counting to the caller. */
void *wr_defrag_take(const void *block);
void *wr_defrag_take_named(const void *block);

/* What moves would gain, added up over a walk of all spans. Starts as zeros. */
struct fragmentation {
    uint64_t holes[KIND_COUNT];
};

void wr_fragmentation_add(struct fragmentation *sum, struct span span, uint64_t state);

/* The bytes of the spans that would be emptied, in named heaps too. */
uint64_t wr_fragmentation_bytes(const struct fragmentation *sum);
