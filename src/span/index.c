#include "span/index.h"

/* The top level. Kinds are the inner index so that a small heap touches one page of it. */
static shared_word regions_with_room[MAX_REGIONS / 64][KIND_COUNT];

static uint64_t bit_for(size_t position)
{
    return (uint64_t)1 << position % 64;
}

static void set_bit(shared_word *word, size_t position)
{
    if (!(shared_load(word, seq_cst) & bit_for(position)))
        shared_or(word, bit_for(position), seq_cst);
}

/* Clears a summary bit, and sets it again if the word that it stands for is not empty. */
static void clear_summary_bit(shared_word *summary, size_t position, const shared_word *below)
{
    shared_and(summary, ~bit_for(position), seq_cst);
    if (shared_load(below, seq_cst)) set_bit(summary, position);
}

static shared_word *top_word(const struct region *region, unsigned kind)
{
    return &regions_with_room[region->number / 64][kind];
}

void wr_index_add(struct span span, unsigned kind)
{
    struct tile_set *set = &span.region->hints[kind];
    set_bit(&set->words[span.tile / 64], span.tile);
    set_bit(&set->summary, span.tile / 64);
    set_bit(top_word(span.region, kind), span.region->number);
}

void wr_index_drop(struct span span, unsigned kind)
{
    shared_word *word = &span.region->hints[kind].words[span.tile / 64];
    if (!(shared_load(word, relaxed) & bit_for(span.tile))) return;
    shared_and(word, ~bit_for(span.tile), seq_cst);
    uint64_t state = shared_load(&span_run(span)->state, seq_cst);
    if (state_home(state) == kind && state_count(state) > 0) wr_index_add(span, kind);
}

static size_t hold_in_region(struct region *region, unsigned kind, struct span *span)
{
    struct tile_set *set = &region->hints[kind];
    for (uint64_t words = shared_load(&set->summary, relaxed); words; words &= words - 1) {
        size_t word = lowest_bit(words);
        uint64_t tiles = shared_load(&set->words[word], relaxed);
        if (!tiles) {
            clear_summary_bit(&set->summary, word, &set->words[word]);
            /* The region's own bit may have been cleared while this one was. */
            if (shared_load(&set->summary, seq_cst))
                set_bit(top_word(region, kind), region->number);
        }
        for (; tiles; tiles &= tiles - 1) {
            *span = (struct span){region, word * 64 + lowest_bit(tiles)};
            size_t free_count = wr_span_hold_at_home(*span, kind);
            if (free_count) return free_count;
            uint64_t state = span_state(*span);
            if (state_home(state) != kind || !(state & SPAN_HELD)) wr_index_drop(*span, kind);
        }
    }
    return 0;
}

size_t wr_index_hold_lowest(unsigned kind, struct span *span)
{
    for (size_t group = 0, count = region_count(); group * 64 < count; group++) {
        shared_word *top = &regions_with_room[group][kind];
        /* Acquire: pairs with set_bit(), so that region_at() finds the region. */
        for (uint64_t regions = shared_load(top, acquire); regions; regions &= regions - 1) {
            struct region *region = region_at(group * 64 + lowest_bit(regions));
            size_t free_count = hold_in_region(region, kind, span);
            if (free_count) return free_count;
            if (!shared_load(&region->hints[kind].summary, relaxed))
                clear_summary_bit(top, region->number, &region->hints[kind].summary);
        }
    }
    return 0;
}
