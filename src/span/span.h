/* A span: a run of tiles cut into blocks of one size class. Its record is a `struct run`:
 *
 *   state   home, HELD and the count of free blocks; 0 while there is no span
 *   fresh   blocks from this index on were never handed out; FRESH_IS_ZERO; and how many bytes
 *           a sweep has given back. Holder only
 *   link    see span/home.h
 *   bitmap  the blocks that came back. Any thread sets bits, only the holder clears them
 *
 *   count = (blocks - fresh) + bits set - blocks whose bit is set but that are not yet counted
 *
 * So the holder always finds `count` blocks, and `count` reaches `blocks` only when no thread has
 * any business left with the span.
 *
 *   from              by                                  to
 *   0                 the thread that took the tiles      HELD, all free
 *   count > 0         anyone, with a CAS                  HELD
 *   HELD              the holder, taking n blocks         not HELD, count - n
 *   any span          anyone who returns n blocks         count + n
 *   HELD              the holder, who adopts it           another home
 *   none free         whoever dissolves its named heap    HELD, in the commons
 *   all free, !HELD   with a CAS: in the commons whoever  0, and the tiles go back
 *                     made it so, else its keeper
 *
 * Nobody waits for a holder: blocks come back meanwhile, and takers go to another span. A stopped
 * holder pins one span. ABA is harmless, since a CAS that succeeds on a newer span finds it in the
 * very state that allows the step, and everything else is read afterwards. */
#pragma once

#include "page/region.h"
#include "span/size_class.h"

enum { SPAN_COUNT_MASK = 0xffff, SPAN_HELD = 1 << 16, SPAN_KIND_SHIFT = RUN_KIND_SHIFT };
enum { FRESH_INDEX_MASK = 0xffff, FRESH_IS_ZERO = 1 << 16, FRESH_SWEPT_SHIFT = 17 };

struct span {
    struct region *region;
    size_t tile;
};

/* A home is named by a number whose low byte is its kind. The kind alone names the commons, where
 * the spans are that belong to nobody. */
static inline unsigned kind_of_home(unsigned home)
{
    return home & UINT8_MAX;
}

static inline bool is_commons(unsigned home)
{
    return home <= UINT8_MAX;
}

/* Tells two homes of a class apart, but for one pair in 256 once there are that many homes. */
static inline uint8_t tag_of_home(unsigned home)
{
    return (uint8_t)(home >> 8);
}

/* Set in the number of a named heap's home. */
enum { NAMED_HOME = 1 << 30 };

static inline bool is_named_home(unsigned home)
{
    return home & NAMED_HOME;
}

static inline const struct size_class *class_info_of(unsigned home)
{
    return &wr_classes[class_of_kind(kind_of_home(home))];
}

/* A thread with so few blocks of a class may write the same ones all day. It gets whole cache lines
 * wherever the span has any. */
enum { FEW_BLOCKS = TUNED(8, 1) };

/* Makes a span of tiles that the caller holds. It is held, and all of it is free. */
struct span wr_span_create(struct tiles tiles, unsigned home);

/* Ends a span of this home, if all of it is free and nobody holds it. */
bool wr_span_end_if_unused(struct span span, unsigned home);

/* These hold a span that has free blocks, and return their count; else 0. The first takes a span of
 * this kind in any home. */
size_t wr_span_hold(struct span span, unsigned kind);
size_t wr_span_hold_at_home(struct span span, unsigned home);

/* For the holder: so many of the span's bytes are now out of memory. Returns the `fresh` word. */
uint64_t wr_span_set_swept(struct span span, size_t bytes);

/* For the holder. */
void wr_span_move(struct span span, unsigned from_home, unsigned to_home);

/* Holds a span of this home that has no free block, and moves it to the commons in the same step.
 */
bool wr_span_move_full(struct span span, unsigned from_home);

/* For the holder: takes about `want` blocks, at least one, in rising address order. Takes up to
 * line_group - 1 more, so that two callers never get fresh blocks in one cache line.
 * `*zero`: the first block is all zero. */
size_t wr_span_take_held(struct span span, unsigned kind, size_t free_count, size_t want,
                         void **blocks, bool *zero);

/* For a holder whose count includes a block that came back: takes just that one. */
void *wr_span_take_hole(struct span span, unsigned home);

/* Sets the bits of the first block and of those after it that are of the same span, and says how
 * many. Aborts if one is no block, or is already there. */
size_t wr_span_mark_returned(unsigned kind, void *const *blocks, size_t count, struct span *found);

/* Why `address` cannot be a block of this kind that is in use; NULL if it can. */
const char *wr_span_objection(unsigned kind, const void *address);
extern HIDDEN const char wr_already_free[], wr_not_a_start[];

/* The home of a block of a one-tile span, a moment ago; 0 if the span has gone. */
static inline unsigned home_of_block(const void *block)
{
    struct region *region = region_of(block);
    return region ? (unsigned)shared_load(&region->home[tile_of(region, block)], relaxed) : 0;
}

/* For a thread that has a block at this address. */
static inline struct span span_at(struct region *region, const void *address)
{
    size_t tile = tile_of(region, address);
    return (struct span){region, tile - region->offset[tile]};
}

static inline struct run *span_run(struct span span)
{
    return &span.region->runs[span.tile];
}

static inline uint64_t span_state(struct span span)
{
    return shared_load(&span_run(span)->state, relaxed);
}

/* Counts returned blocks, or lets go. Gives the new state.
 * seq_cst: see span/index.h and span/home.h. Also a release: hands all that was done with the span
 * and its blocks to the acquires in span.c; and an acquire, for the span's next keeper. */
static inline uint64_t span_settle(struct span span, uint64_t change)
{
    return shared_add(&span_run(span)->state, change, seq_cst) + change;
}

static inline unsigned state_home(uint64_t state)
{
    return (unsigned)(state >> SPAN_KIND_SHIFT);
}

static inline unsigned state_kind(uint64_t state)
{
    return kind_of_home(state_home(state));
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
                                                            : span.region->bitmaps[span.tile];
}
