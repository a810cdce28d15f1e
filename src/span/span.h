/* A span: a run of pages cut into blocks of one size class. Its record is a `struct run`:
 *
 *   state   kind, HELD and the count of free blocks; 0 while there is no span
 *   fresh   blocks from this index on were never handed out; and FRESH_IS_ZERO. Holder only
 *   bitmap  the blocks that came back. Any thread sets bits, only the holder clears them
 *
 *   count = (blocks - fresh) + bits set - blocks whose bit is set but that are not yet counted
 *
 * So the holder always finds `count` blocks, and `count` reaches `blocks` only when no thread has
 * any business left with the span.
 *
 *   from              by                                  to
 *   0                 the thread that took the pages      HELD, all free
 *   count > 0         anyone, with a CAS                  HELD
 *   HELD              the holder, taking n blocks         not HELD, count - n
 *   any span          anyone who returns n blocks         count + n
 *   all free, !HELD   whoever made it so, with a CAS      0, and the pages go back
 *
 * Nobody waits for a holder: blocks come back meanwhile, and takers go to another span. A stopped
 * holder pins one span. ABA is harmless, since a CAS that succeeds on a newer span finds it in the
 * very state that allows the step, and everything else is read afterwards. */
#pragma once

#include "page/region.h"
#include "span/size_class.h"

enum { SPAN_COUNT_MASK = 0xffff, SPAN_HELD = 1 << 16, SPAN_KIND_SHIFT = 24 };
enum { FRESH_INDEX_MASK = 0xffff, FRESH_IS_ZERO = 1 << 16 };

struct span {
    struct region *region;
    size_t page;
};

/* Room for any result of wr_span_take() when at most MAX_BATCH blocks are wanted. */
enum { MAX_TAKEN = MAX_BATCH + MAX_LINE_GROUP - 1 };

/* A thread with so few blocks of a class may write the same ones all day. It gets whole cache lines
 * wherever the span has any. */
enum { FEW_BLOCKS = TUNED(8, 1) };

/* Takes blocks from the lowest spans with room, or from a new one, in rising address order. Gives 0
 * if there is no memory, and perhaps fewer than `want`. Gives up to line_group - 1 more, so that
 * two callers never get fresh blocks in one cache line. `*zero`: the first block is all zero. */
size_t wr_span_take(unsigned kind, size_t want, void **blocks, bool *zero);

/* Returns blocks of one kind to their spans. Aborts if one is no block, or is already there. */
void wr_span_return(unsigned kind, void *const *blocks, size_t count);

/* Why `address` cannot be a block of this kind that is in use; NULL if it can. */
const char *wr_span_objection(unsigned kind, const void *address);
extern HIDDEN const char wr_already_free[], wr_not_a_start[];

/* For single blocks that bypass the caches. The second returns NULL, or its objection. */
void *wr_span_take_one(unsigned kind);
const char *wr_span_return_one(unsigned kind, void *block);

/* Holds a span of this kind that has free blocks, and returns their count; else 0. */
size_t wr_span_hold(struct span span, unsigned kind);
void wr_span_let_go(struct span span, unsigned kind, size_t taken);

static inline struct run *span_run(struct span span)
{
    return &span.region->runs[span.page];
}

static inline uint64_t span_state(struct span span)
{
    return shared_load(&span_run(span)->state, relaxed);
}

static inline unsigned state_kind(uint64_t state)
{
    return (unsigned)(state >> SPAN_KIND_SHIFT);
}

static inline size_t state_count(uint64_t state)
{
    return state & SPAN_COUNT_MASK;
}

static inline size_t span_fresh_index(struct span span)
{
    return shared_load(&span_run(span)->fresh, relaxed) & FRESH_INDEX_MASK;
}

static inline shared_word *span_bitmap(struct span span, const struct size_class *class_info)
{
    return class_info->span_blocks <= RUN_INLINE_WORDS * 64 ? span_run(span)->bitmap
                                                            : span.region->bitmaps[span.page];
}
