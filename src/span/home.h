/* A home: the spans of one size class that one cache takes its blocks from, so that they share no
 * cache line with another thread's.
 *
 * Its spans with room are on stacks, linked through their records. Each such span is on exactly one
 * stack, or with one thread, its keeper. Only a keeper may take its last free block, move it to
 * another home or end it.
 *
 *   becomes the keeper                           ceases to be
 *   whoever makes or adopts the span             by pushing it
 *   whoever pops it                              by letting go, if that leaves no free block
 *   whoever returns blocks while it has none     by ending it, or moving it to the commons
 *
 * Any thread may do any of this, and nobody waits: a stopped keeper pins one span. A thread
 * stopped while it offers or withdraws a donor hides that home's spare spans, but not from its
 * owner.
 *
 * A span cannot leave the middle of a stack, so one that has emptied waits there to be sorted.
 * Sorting ends those, and puts the ones that the home can spare on a stack of their own, from which
 * others adopt them before the heap grows. The thread that empties a span looks for it on the
 * stack, and the thread that pushes one looks at it again; both are seq_cst, so one of them sees
 * it.
 *
 * A named heap has homes too, of any class. Any thread takes from those, and they spare nothing. */
#pragma once

#include "platform/stack.h"
#include "span/named.h"
#include "span/span.h"

/* How much use a home's owner has for it, which decides the spans that it can spare. */
enum home_use {
    HOME_AWAKE,  /* those that are mostly free */
    HOME_ASLEEP, /* all but the nearly full ones, which would cost more in sharing than they give */
    HOME_VACANT, /* all: its thread has ended, or memory has run out */
};

/* For the layer above: see remote/remote.h. The stacks share a line, as each transfer uses both. */
struct remote_list {
    OWN_LINE struct stack full;
    struct stack empty;
};
FILLS_WHOLE_LINES(struct remote_list);

/* A record of the table wr_homes. Any thread writes any member. */
struct home {
    OWN_LINE struct stack_link link; /* among the donors of its class */
    /* Two sides of each stack. Pushes go to one; sorting changes sides and drains the other, a span
     * at a time. A top is a span's number plus one, and above it a count of changes against ABA. */
    shared_word kept[2], spare[2];
    shared_word flags;    /* its class, use and side, and whether it is a donor: see home.c */
    shared_word spans;    /* how many it has, full ones included */
    shared_word unsorted; /* how many have become mostly or wholly free since the last sorting */
    struct remote_list list;
};
FILLS_WHOLE_LINES(struct home);

/* For each class, the homes that may have spans to spare. Any thread. A thread that pushes a spare
 * span then looks at IS_DONOR, and one that clears IS_DONOR then looks for spare spans; all of that
 * is seq_cst, so no offer is lost. */
struct donors {
    OWN_LINE struct stack homes;
};

extern HIDDEN struct table wr_homes;
extern HIDDEN struct donors wr_donors[LAST_HOMED_CLASS + 1];

enum { HOME_INDEX_SHIFT = 8 };
enum { SPAN_NUMBER_BITS = 28 };

/* `home` is not the commons. */
static inline struct home *home_at(unsigned home)
{
    return table_at(&wr_homes, ((home & ~NAMED_HOME) >> HOME_INDEX_SHIFT) - 1);
}

static inline uint64_t link_to(struct span span)
{
    return span.region->number * REGION_TILES + span.tile + 1;
}

/* The span that a top or a link names. False if it names none. */
static inline bool span_linked_by(uint64_t word, struct span *span)
{
    size_t number = word & bit_range(0, SPAN_NUMBER_BITS);
    if (number-- == 0) return false;
    *span = (struct span){region_at(number / REGION_TILES), number % REGION_TILES};
    return true;
}

/* The subject of a span's deed is odd. That of a larger block is its address. */
static inline uint64_t subject_of_span(struct span span)
{
    return link_to(span) << 1 | 1;
}

static inline bool span_of_subject(uint64_t subject, struct span *span)
{
    return subject & 1 && span_linked_by(subject >> 1, span);
}

/* A new home, which lasts for ever; or the commons, if there is no memory for one. `kind` is a size
 * class, with NAMED_HOME if `owner` is the index of a named heap and not of a cache. */
unsigned wr_home_open(unsigned kind, size_t owner);

/* The number that it was opened with. */
size_t wr_home_owner(unsigned home);

static inline struct named *named_of_home(unsigned home)
{
    return table_at(&wr_named, wr_home_owner(home));
}

/* The home at an index below table_count(&wr_homes); the commons while it is being opened. */
unsigned wr_home_numbered(size_t index);

void wr_home_set_use(unsigned home, enum home_use use);

/* How many are not vacant. */
size_t wr_homes_occupied(void);

/* These hold a span and return its free count, or 0. The caller is then its keeper. The first takes
 * one of the home's own; the second moves one that another can spare, also to the commons; the
 * third moves one that need not be spare, and looks at every home for it. */
size_t wr_home_hold(unsigned home, struct span *span);
size_t wr_home_adopt(unsigned home, struct span *span);
size_t wr_home_seize(unsigned home, struct span *span);

/* Count a span that the caller has made for the home, or moved from or to the commons. */
void wr_home_gains_span(unsigned home);
void wr_home_loses_span(unsigned home);
size_t wr_home_spans(unsigned home);

/* For a keeper that does not hold the span, which has room: pushes it, or ends it. */
void wr_home_keep(unsigned home, struct span span);

/* For a thread whose `returned` blocks have brought a span to `state`. */
void wr_home_note_returned(struct span span, uint64_t state, size_t returned);

/* For a thread that has pushed a span, or let go of one that it does not keep. */
void wr_home_note_if_unused(uint64_t state);

enum sorting {
    SORT_NO_MORE,       /* only finish a sorting that has begun */
    SORT_IF_WORTHWHILE, /* only if a good share of the spans has changed */
    SORT_IF_CHANGED,
};

/* Sorts a bounded number of the home's spans. True if it should be called again. */
bool wr_home_sort(unsigned home, enum sorting sorting);

/* Finishes the sorting that is under way, and then does a whole one. */
void wr_home_sort_all(unsigned home);

/* Whether sorting has anything to do. */
bool wr_home_is_unsorted(unsigned home);
