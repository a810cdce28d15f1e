#include "stats/heaps.h"

#include "heap/named.h"

bool wr_heaps_are_uncounted;

static uint64_t held_bytes(const struct named *heap)
{
    return shared_load(&heap->held, relaxed);
}

static uint64_t limit_bytes(const struct named *heap)
{
    return shared_load(&heap->limit, relaxed);
}

static uint64_t failures(const struct named *heap)
{
    return shared_load(&heap->failures, relaxed);
}

const struct heap_figure wr_heap_figures[] = {
    {"live_bytes", wr_named_live_bytes, false, "In blocks that the program has"},
    {"held_bytes", held_bytes, false, "In spans and larger blocks"},
    {"limit_bytes", limit_bytes, false, "The most that may be held, or 0 for no limit"},
    {"failures", failures, true, "Allocations that failed for lack of memory"},
    {0},
};

bool wr_heaps_next(struct listed_heap *heap)
{
    if (wr_heaps_are_uncounted) return false;
    for (size_t count = table_count(&wr_named); heap->id < count;) {
        heap->record = table_at(&wr_named, heap->id++);
        uint64_t state = named_state(heap->record);
        if (phase_in(state) != NAMED_OPEN) continue;
        wr_named_read_name(heap->record, heap->name);
        heap->name[NAME_BYTES - 1] = '\0';
        if (wr_named_is_open(handle_in(heap->record, state))) return true;
    }
    return false;
}
