/* A named heap's spans, and what becomes of them and its larger blocks when it ends. For each size
 * class it has a home, which all threads share. Lock-free.
 *
 * Destroying it returns all of each span's blocks at once. Dissolving it moves each span to the
 * commons. A span that another thread has in hand just then is left to upkeep. */
#pragma once

#include "span/named.h"

/* These two are for a visitor, and otherwise like wr_span_take() and wr_span_return(). */
size_t wr_named_take(struct named *heap, unsigned size_class, size_t want, void **blocks,
                     bool *zero);
void wr_named_return(struct named *heap, unsigned size_class, void *const *blocks, size_t count);

/* For a visitor: ends the spans that are wholly free. */
void wr_named_end_unused(struct named *heap);

/* Ends a visit. If it is the last to a heap that has ended, this winds the heap up. */
void wr_named_leave(struct named *heap);

/* For upkeep: moves what a dissolved heap has left in a home. True if some is still there. */
bool wr_named_tidy(unsigned home);
