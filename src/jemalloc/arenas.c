#include "jemalloc/arenas.h"

#include "jemalloc/interface.h"
#include "platform/atomic.h"

#include <stdio.h>

/* A `weir_heap *`, or 0. Filled by a CAS and emptied by a swap, so each heap has one creator and
 * one destroyer. The first is always 0. */
static shared_word heaps[MAX_ARENAS];

/* Any thread; it only rises. */
static shared_word highest_index;

static weir_heap *heap_at(size_t index)
{
    /* Acquire: pairs with the release in fill(). */
    return (weir_heap *)shared_load(&heaps[index], acquire);
}

static void note_index(size_t index)
{
    uint64_t highest = shared_load(&highest_index, relaxed);
    /* A failed CAS means that another thread raised it. It never falls, so there is no ABA. */
    while (highest < index && !shared_cas(&highest_index, &highest, index, relaxed)) {
    }
}

enum outcome { FILLED, TAKEN, NO_HEAP };

static NOINLINE enum outcome fill(size_t index)
{
    char name[sizeof "arena.4294967295"];
    (void)snprintf(name, sizeof name, "arena.%u", (unsigned)index);
    weir_heap *heap = weir_heap_create(name);
    if (!heap) return NO_HEAP;
    note_index(index);
    uint64_t empty = 0;
    /* Release: publishes the heap to the acquires in heap_at() and wr_arena_destroy(). */
    if (shared_cas(&heaps[index], &empty, (uintptr_t)heap, release)) return FILLED;
    weir_heap_destroy(heap);
    return TAKEN;
}

bool wr_arena_heap(size_t index, weir_heap **heap)
{
    *heap = heap_at(index);
    if (likely(*heap || index == 0)) return true;
    (void)fill(index);
    *heap = heap_at(index);
    return *heap != NULL;
}

bool wr_arena_create(size_t *index)
{
    for (*index = 1; *index < MAX_ARENAS; ++*index) {
        enum outcome outcome = wr_arena_exists(*index) ? TAKEN : fill(*index);
        if (outcome != TAKEN) return outcome == FILLED;
    }
    return false;
}

bool wr_arena_destroy(size_t index)
{
    if (index >= MAX_ARENAS) return false;
    /* Acquire: pairs with the release in fill(). */
    weir_heap *heap = (weir_heap *)shared_swap(&heaps[index], 0, acquire);
    weir_heap_destroy(heap);
    return heap != NULL;
}

bool wr_arena_exists(size_t index)
{
    return index == 0 || (index < MAX_ARENAS && shared_load(&heaps[index], relaxed));
}

size_t wr_arena_bound(void)
{
    return shared_load(&highest_index, relaxed) + 1;
}
