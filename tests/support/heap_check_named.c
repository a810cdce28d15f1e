/* The heap checker: named heaps, their deeds and their shelves. */
#include "cache/owner.h"
#include "cache/shelf.h"
#include "check/guard_pool.h"
#include "span/home.h"
#include "support/heap_census.h"

struct tally {
    size_t references, held, drawn;
};

static bool check_span_deed(const struct named *heap, struct span span, size_t index,
                            struct tally *tally)
{
    const char *start = tile_address(span.region, span.tile);
    uint64_t state = span_state(span);
    unsigned home = state_home(state);
    REQUIRE(is_named_home(home) && named_of_home(home) == heap,
            "deed %zu is for %p, which is no span of its heap", index, start);
    const struct size_class *info = class_info_of(home);
    for (size_t tile = 0; tile < info->span_tiles; tile++)
        REQUIRE(deed_at(start + tile * TILE_BYTES) ==
                    (index << 32 | (heap->key.raw + kind_of_home(home))),
                "the map of deeds is wrong for span %p", start);
    tally->held += info->span_tiles * TILE_BYTES;
    tally->drawn += (info->span_blocks - state_count(state)) * info->bytes;
    return true;
}

static bool check_block_deed(const struct named *heap, const char *start, size_t index,
                             struct tally *tally)
{
    uint64_t place = address_lookup(start);
    REQUIRE(place && deed_at(start) == (index << 32 | heap->key.raw),
            "the map of deeds is wrong for block %p", start);
    size_t bytes = place - ENTRY_GIANT;
    if (!(place & ENTRY_GIANT)) {
        struct span run = {(struct region *)place, tile_of((struct region *)place, start)};
        REQUIRE(state_kind(span_state(run)) == KIND_LARGE, "%p has a deed, but is free", start);
        bytes = state_count(span_state(run)) * TILE_BYTES;
    }
    tally->held += bytes;
    tally->drawn += bytes;
    return true;
}

static size_t count_shelves(const struct named *heap)
{
    size_t count = 0;
    for (size_t index = 0; index < table_count(&wr_caches); index++) {
        const struct shelf *shelves = shelves_of(cache_at(index));
        for (size_t i = 0; shelves && i < SHELF_COUNT; i++)
            count += shelves[i].key.raw - heap->key.raw < CLASS_COUNT;
    }
    return count;
}

static size_t guarded_bytes(const struct named *heap)
{
    const struct guard_pool *pool = guard_pool();
    size_t bytes = 0;
    for (size_t i = 0; pool && i < pool->slot_count; i++)
        if (pool->holders[i].raw == handle_in(heap, heap->state.raw))
            bytes += pool->slots[i].size.raw;
    return bytes;
}

static bool check_heap(const struct named *heap, size_t *spans)
{
    size_t number = index_of_key(key_of(heap));
    bool is_open = phase_in(heap->state.raw) == NAMED_OPEN;
    struct tally tally = {.references = is_open + count_shelves(heap)};
    tally.held = tally.drawn = guarded_bytes(heap);
    REQUIRE(visitors_in(heap->state.raw) == 0, "named heap %zu has a visitor", number);
    for (size_t next = heap->deeds.raw; next;) {
        const struct deed *deed = table_at(&wr_deeds, next - 1);
        struct span span;
        bool is_span = span_of_subject(deed->subject.raw, &span);
        if (is_span ? !check_span_deed(heap, span, next - 1, &tally)
                    : deed->subject.raw &&
                          !check_block_deed(heap, (char *)deed->subject.raw, next - 1, &tally))
            return false;
        *spans += is_span;
        tally.references += deed->subject.raw != 0;
        next = deed->next.raw;
    }
    REQUIRE(tally.references == heap->references.raw,
            "named heap %zu counts %zu references, but has %zu", number, heap->references.raw,
            tally.references);
    REQUIRE(!is_open || (tally.held == heap->held.raw && tally.drawn == heap->drawn.raw),
            "named heap %zu counts %zu bytes held and %zu drawn, but has %zu and %zu", number,
            heap->held.raw, heap->drawn.raw, tally.held, tally.drawn);
    REQUIRE(phase_in(heap->state.raw) != NAMED_DESTROYED || tally.drawn == 0,
            "named heap %zu was destroyed, but has blocks in use", number);
    return true;
}

bool census_named(struct census *census)
{
    size_t spans = 0;
    for (size_t index = 0; index < table_count(&wr_named); index++)
        if (!check_heap(table_at(&wr_named, index), &spans)) return false;
    REQUIRE(spans == census->named_spans, "%zu spans are in named heaps, but %zu have deeds",
            census->named_spans, spans);
    census->record_bytes += table_count(&wr_named) * sizeof(struct named) +
                            table_count(&wr_deeds) * sizeof(struct deed);
    return true;
}
