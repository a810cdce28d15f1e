#include "span/named_spans.h"

#include "page/giant.h"
#include "page/large.h"
#include "span/class_map.h"
#include "span/deed.h"
#include "span/home.h"
#include "span/supply.h"

/* 0 if it has none for the class. Acquire: pairs with open_home(), so the record is mapped. */
static unsigned home_in(const struct named *heap, unsigned size_class)
{
    return (unsigned)shared_load(&heap->homes[size_class], acquire);
}

/* Of two racing threads, one leaves a home that is never used. */
static unsigned open_home(struct named *heap, unsigned size_class)
{
    uint64_t home = wr_home_open(size_class | NAMED_HOME, index_of_key(key_of(heap))), present = 0;
    /* Release and acquire: pair with each other, and the release with home_in(). */
    if (!is_named_home(home)) return 0;
    return shared_cas(&heap->homes[size_class], &present, home, acq_rel) ? home : present;
}

size_t wr_named_take(struct named *heap, unsigned size_class, size_t want, void **blocks,
                     bool *zero)
{
    unsigned home = home_in(heap, size_class);
    if (!home) home = open_home(heap, size_class);
    size_t count = home ? wr_span_take(home, want, blocks, zero) : 0;
    named_note_drawn(heap, (int64_t)(count * wr_classes[size_class].bytes));
    return count;
}

void wr_named_return(struct named *heap, unsigned size_class, void *const *blocks, size_t count)
{
    if (count == 0) return;
    named_note_drawn(heap, -(int64_t)(count * wr_classes[size_class].bytes));
    wr_span_return(size_class, blocks, count);
}

void wr_named_end_unused(struct named *heap)
{
    for (unsigned size_class = 1; size_class < CLASS_COUNT; size_class++) {
        unsigned home = home_in(heap, size_class);
        if (home) wr_home_sort_all(home);
    }
}

/* The state of a deed's span; 0 if the span has gone, whatever is in its place. */
static uint64_t state_in_heap(const struct named *heap, struct span span)
{
    uint64_t state = span_state(span);
    return is_span_kind(state_kind(state)) && state_kind(state) <= LAST_CLASS &&
                   state_home(state) == home_in(heap, state_kind(state))
               ? state
               : 0;
}

/* ---- Destroying ---- */

/* Nobody else takes or returns its blocks now, so a span with any in use stays as it is. */
static void empty_span(struct span span, uint64_t state)
{
    const struct size_class *info = class_info_of(state_home(state));
    size_t in_use = info->span_blocks - state_count(state);
    if (in_use == 0) return;
    shared_word *bitmap = span_bitmap(span, info);
    for (size_t done = 0, used = span_fresh_index(span); done < used; done += 64)
        shared_store(&bitmap[done / 64], bit_range(0, min_size(used - done, 64)), relaxed);
    wr_home_note_returned(span, span_settle(span, in_use), in_use);
}

static void free_larger_block(void *start)
{
    uint64_t place = address_lookup(start);
    wr_deed_revoke(start, deed_at(start), 0);
    if (place & ENTRY_GIANT) {
        wr_giant_free(start, place - ENTRY_GIANT, false);
        return;
    }
    struct span run = {(struct region *)place, tile_of((struct region *)place, start)};
    wr_large_free((struct tiles){run.region, run.tile, state_count(span_state(run))}, false);
}

static void destroy(struct named *heap)
{
    struct span span;
    for (uint64_t cursor = 0, subject, state; (subject = wr_deed_next_subject(heap, &cursor));) {
        if (!span_of_subject(subject, &span))
            free_larger_block((void *)subject);
        else if ((state = state_in_heap(heap, span)))
            empty_span(span, state);
    }
    wr_named_end_unused(heap);
}

/* ---- Dissolving ---- */

/* For the holder of a span that has just come to the commons from `home`. */
static void finish_move(const struct named *heap, struct span span, unsigned home)
{
    unsigned size_class = kind_of_home(home);
    const char *start = tile_address(span.region, span.tile);
    /* The profiler must see the frees of the blocks that it knows. */
    if (!shared_load(&heap->is_sampled, relaxed))
        wr_class_map_set(start, wr_classes[size_class].span_tiles, size_class);
    wr_home_loses_span(home);
    wr_deed_revoke(start, deed_at(start), 0);
    wr_span_let_go(span, size_class, 0);
}

static bool is_to_be_moved(const struct named *heap)
{
    uint64_t state = named_state(heap);
    return phase_in(state) == NAMED_DISSOLVED && visitors_in(state) == 0;
}

/* Each turn moves a span, and the heap makes no more. */
static void move_spans_with_room(const struct named *heap, unsigned home)
{
    struct span span;
    while (wr_home_hold(home, &span)) {
        /* The span's deed now keeps the record from its next heap, but may be that one's. */
        if (!is_to_be_moved(heap)) {
            wr_span_let_go_as_keeper(span, home, 0);
            return;
        }
        wr_span_move(span, home, kind_of_home(home));
        finish_move(heap, span, home);
    }
}

/* The program goes on freeing. A span never fills up again, so the full ones come first. */
static void dissolve(struct named *heap)
{
    struct span span;
    for (uint64_t cursor = 0, subject; (subject = wr_deed_next_subject(heap, &cursor));) {
        if (span_of_subject(subject, &span)) {
            unsigned home = state_home(state_in_heap(heap, span));
            if (home && wr_span_move_full(span, home)) finish_move(heap, span, home);
            continue;
        }
        uint64_t entry = deed_at((void *)subject);
        if ((uint32_t)entry == key_of(heap)) wr_deed_revoke((void *)subject, entry, 0);
    }
    for (unsigned size_class = 1; size_class < CLASS_COUNT; size_class++) {
        unsigned home = home_in(heap, size_class);
        if (home) move_spans_with_room(heap, home);
    }
}

bool wr_named_tidy(unsigned home)
{
    const struct named *heap = named_of_home(home);
    if (wr_home_spans(home) == 0 || !is_to_be_moved(heap)) return false;
    move_spans_with_room(heap, home);
    return wr_home_spans(home) > 0;
}

void wr_named_leave(struct named *heap)
{
    uint64_t state = wr_named_count_out(heap);
    if (likely(phase_in(state) == NAMED_OPEN || visitors_in(state) > 0)) return;
    if (phase_in(state) == NAMED_DESTROYED)
        destroy(heap);
    else
        dissolve(heap);
    wr_deed_unrefer(heap);
}
