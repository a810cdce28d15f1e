/* Taking blocks from spans and returning them, for the layers above. It chooses the span, and keeps
 * the commons' index and the homes' stacks in step with it. All of it is lock-free. */
#pragma once

#include "span/span.h"

/* Room for any result of wr_span_take() when at most MAX_BATCH blocks are wanted. */
enum { MAX_TAKEN = MAX_BATCH + MAX_LINE_GROUP - 1 };

/* Takes blocks from a home's spans with room, in the commons the lowest; else from a new or adopted
 * one. Gives 0 if there is no memory, perhaps fewer than `want`, and up to line_group - 1 more.
 * `*zero`: the first block is all zero. */
size_t wr_span_take(unsigned home, size_t want, void **blocks, bool *zero);

/* Memory has run out. For as long as the calling thread gets no tiles, it takes any home's spans:
 * an owner at work withdraws what a shortage has made spare with its next refill. */
void wr_span_note_shortage(void);

/* Returns blocks of one kind to their spans. Aborts if one is no block, or is already there. */
void wr_span_return(unsigned kind, void *const *blocks, size_t count);

/* For single blocks that bypass the caches. The second returns NULL, or its objection. */
void *wr_span_take_one(unsigned kind);
const char *wr_span_return_one(unsigned kind, void *block);

/* For the holder of a span in the commons, or of another that it is not the keeper of. */
void wr_span_let_go(struct span span, unsigned kind, size_t taken);

/* For a holder that got the span from this home, and has taken so many blocks. */
void wr_span_let_go_as_keeper(struct span span, unsigned home, size_t taken);

/* Makes a stack, with the lowest address on top, of what wr_span_take() has given. */
static inline void reverse_blocks(void **blocks, size_t count)
{
    for (size_t i = 0; i < count / 2; i++) {
        void *block = blocks[i];
        blocks[i] = blocks[count - 1 - i];
        blocks[count - 1 - i] = block;
    }
}
