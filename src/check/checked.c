#include "check/checked.h"

#include "check/checked_block.h"
#include "page/transit.h"
#include "platform/message.h"
#include "span/named_spans.h"
#include "upkeep/upkeep.h"

#include <stdlib.h>
#include <string.h>

#if WEIR_CHECKED

/* ---- The quarantine ----
 * A freed block waits here, poisoned, before the heap may reuse it. Each doubling of size has its
 * own ring, so that a few big blocks do not push out all the small ones. The last ring takes all
 * the larger sizes too. */

enum { FIRST_RING_SHIFT = 5, RINGS = 16, MIN_RING_SLOTS = 4, MAX_RING_SLOTS = TUNED(8192, 16) };

/* A ring holds between this much and twice as much, unless its slots are at a bound. */
#define RING_BYTES (2 * MIB)

/* Any thread. A swap takes one block out of a slot as it puts one in, so there is no retry and no
 * ABA, and a stopped thread holds at most one block. */
static struct ring {
    OWN_LINE shared_word arrivals;
    shared_word slots[MAX_RING_SLOTS];
} rings[RINGS];

static size_t slot_count(size_t ring)
{
    return clamp_size(RING_BYTES >> (FIRST_RING_SHIFT + ring), MIN_RING_SLOTS, MAX_RING_SLOTS);
}

static void replace_occupant(shared_word *slot, void *block)
{
    /* Release and acquire: pair with each other, so a block is poisoned before it is verified. */
    void *occupant = (void *)shared_swap(slot, (uintptr_t)block, acq_rel);
    if (!occupant) return;
    wr_checked_verify_poison(occupant);
    wr_heap_free(occupant, "free");
}

static void quarantine(const struct checked_block *block, const char *call)
{
    bool is_named = wr_heap_holder(block->start, call);
    wr_checked_poison(block, call);
    /* Its heap could be destroyed while it waited. */
    if (is_named) {
        wr_heap_free(block->start, call);
        return;
    }
    size_t ring = min_size(highest_bit(block->room) - FIRST_RING_SHIFT, RINGS - 1);
    size_t slot = shared_add(&rings[ring].arrivals, 1, relaxed) % slot_count(ring);
    replace_occupant(&rings[ring].slots[slot], block->start);
}

/* Verifying a large block takes a while, in which no allocation should fail for want of it. */
static void evict(shared_word *slot)
{
    wr_transit_begin();
    replace_occupant(slot, NULL);
    wr_transit_end();
}

/* The latest heaps to be destroyed wait too, with a visit that keeps their memory theirs. */
enum { KEPT_HEAPS = 8 };
static shared_word kept_heaps[KEPT_HEAPS], destructions;

static void replace_heap(shared_word *slot, struct named *heap)
{
    /* Release and acquire: pair with each other, and hand the visit over. */
    struct named *occupant = (struct named *)shared_swap(slot, (uintptr_t)heap, acq_rel);
    if (occupant) wr_named_leave(occupant);
}

void wr_checked_destroy(uint64_t handle)
{
    struct named *heap = wr_named_visit(handle);
    wr_heap_destroy(handle);
    replace_heap(&kept_heaps[shared_add(&destructions, 1, relaxed) % KEPT_HEAPS], heap);
}

void wr_checked_drain(void)
{
    for (size_t i = 0; i < KEPT_HEAPS; i++) replace_heap(&kept_heaps[i], NULL);
    for (size_t ring = 0; ring < RINGS; ring++) {
        size_t used = min_size(shared_load(&rings[ring].arrivals, relaxed), slot_count(ring));
        for (shared_word *slot = rings[ring].slots; used > 0; slot++, used--)
            if (shared_load(slot, relaxed)) evict(slot);
    }
}

/* A short program never fills a ring. */
LATE_DESTRUCTOR static void drain_at_exit(void)
{
    wr_checked_drain();
}

/* ---- The calls ---- */

/* Up to this size realloc always moves a block, which exposes pointers to the old one. Above it,
 * that would make growth in small steps quadratic. */
#define ALWAYS_MOVED_BYTES (1 * KIB)

/* `capacity` is at least the request's size. */
static void *alloc(const struct request *request, size_t capacity)
{
    struct request padded = *request;
    padded.size = capacity + CHECKED_OVERHEAD;
    padded.old = NULL;
    void *start = wr_heap_serve(&padded);
    if (!start && !wr_full_heap) {
        wr_checked_drain();
        start = wr_heap_serve(&padded);
    }
    if (!start) return NULL;
    size_t room = wr_heap_block_size(start, "malloc");
    wr_checked_seal(&(struct checked_block){start, room, request->size, request->alignment});
    return start;
}

static void *resize_in_place(const struct checked_block *old, size_t size)
{
    wr_checked_seal(&(struct checked_block){old->start, old->room, size, MIN_ALIGNMENT});
    return old->start;
}

static void *resize(const struct request *request)
{
    struct checked_block old = wr_checked_open(request->old, request->call);
    size_t size = request->size, capacity = old.room - CHECKED_OVERHEAD;
    if (size > ALWAYS_MOVED_BYTES && may_stay(size, capacity)) return resize_in_place(&old, size);

    size_t roomy = size > ALWAYS_MOVED_BYTES ? grown_size(size, capacity) : size;
    void *block = alloc(request, roomy);
    if (!block && roomy > size) block = alloc(request, size);
    if (!block) return size <= capacity ? resize_in_place(&old, size) : NULL;
    memcpy(block, old.start, min_size(size, old.size));
    quarantine(&old, request->call);
    return block;
}

void *wr_checked_serve(const struct request *request)
{
    if (request->size > MAX_BLOCK_BYTES) return wr_heap_refuse(request);
    return request->old ? resize(request) : alloc(request, request->size);
}

void wr_checked_free(void *block, const char *call)
{
    struct checked_block opened = wr_checked_open(block, call);
    quarantine(&opened, call);
}

size_t wr_checked_block_size(const void *block, const char *call)
{
    return wr_checked_open(block, call).size;
}

size_t wr_checked_rounded_size(size_t size)
{
    return size <= MAX_BLOCK_BYTES - CHECKED_OVERHEAD ? size : 0;
}

/* A plug-in with a C++ runtime of its own gets its blocks through that runtime's operator new,
 * which asks malloc for at least a byte, and for a multiple of the alignment. */
static size_t as_cxx_runtimes_ask(size_t size, size_t alignment)
{
    bool aligned = alignment > MIN_ALIGNMENT && is_power_of_two(alignment);
    return round_up(max_size(size, 1), aligned ? alignment : 1);
}

void wr_checked_compare(const void *block, size_t size, size_t alignment, const char *call)
{
    struct checked_block opened = wr_checked_open(block, call);
    if (size != ANY_SIZE && size != opened.size &&
        as_cxx_runtimes_ask(size, alignment) != opened.size)
        wr_message("%s(%p): wrong size: %zu, but the block was allocated with %zu", call, block,
                   size, opened.size);
    else if (alignment != ANY_ALIGNMENT && max_size(alignment, MIN_ALIGNMENT) != opened.alignment)
        wr_message("%s(%p): wrong alignment: %zu, but the block was allocated with %zu", call,
                   block, alignment, opened.alignment);
    else
        return;
    abort();
}

#endif
