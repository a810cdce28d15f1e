#include "heap/named.h"

#include "cache/bin.h"
#include "cache/pool.h"
#include "cache/shelf.h"
#include "span/named_spans.h"

void *wr_named_alloc_in_span(struct named *heap, unsigned size_class, bool *zero)
{
    struct cache *cache = wr_cache_enter_shelves();
    void *block = wr_shelf_alloc(cache, heap, size_class, zero);
    if (cache) wr_cache_leave_shelves(cache);
    return block;
}

const char *wr_named_free_in_span(struct named *heap, unsigned size_class, void *block)
{
    struct cache *cache = wr_cache_enter_shelves();
    const char *objection = wr_shelf_free(cache, heap, size_class, block);
    if (cache) wr_cache_leave_shelves(cache);
    return objection;
}

void wr_named_empty_own_shelves(uint64_t handle)
{
    struct cache *cache = wr_cache_enter_shelves();
    if (!cache) return;
    wr_shelves_empty(cache, (uint32_t)handle);
    wr_cache_leave_shelves(cache);
}

size_t wr_named_close(uint64_t handle, enum named_phase phase, const char *call)
{
    /* First, since a signal handler would allocate there. */
    if (wr_current_heap == handle) wr_shelves_set_current(0);
    struct named *heap = wr_named_end(handle, phase);
    if (!heap) wr_named_misuse(handle, call, (void *)handle);
    size_t held = shared_load(&heap->held, relaxed);
    wr_named_empty_own_shelves(handle);
    wr_named_leave(heap);
    return held;
}

size_t wr_named_live_bytes(const struct named *heap)
{
    size_t live = shared_load(&heap->drawn, relaxed);
    /* A block that moves meanwhile may be seen twice. */
    for (size_t index = 0, count = table_count(&wr_caches); index < count && live > 0; index++)
        live -= min_size(live, wr_shelves_bytes(cache_at(index), key_of(heap)));
    return live;
}
