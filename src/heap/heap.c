#include "heap/heap.h"

#include "cache/bin.h"
#include "heap/block.h"
#include "heap/named.h"
#include "page/giant.h"
#include "page/large.h"
#include "platform/message.h"
#include "span/class_map.h"
#include "span/deed.h"
#include "span/named_spans.h"
#include "span/supply.h"

#include <string.h>

THREAD_LOCAL struct heap_trend wr_heap_trend;

/* A slow path for a block of a size class stands for a batch of them. */
static void note_trend(size_t size, bool is_freeing)
{
    const struct size_class *info =
        size <= MAX_CLASS_BYTES ? &wr_classes[class_of_size(size)] : NULL;
    size_t bytes = info ? (size_t)info->batch * info->bytes : size,
           freed = wr_heap_trend.freed_bytes;
    wr_heap_trend.freed_bytes = is_freeing ? freed + bytes : freed - min_size(freed, bytes);
    wr_heap_trend.is_freeing = is_freeing;
}

/* In this file, `heap` is a named heap that the caller is visiting, or NULL for the default one. */

/* ---- Freeing ---- */

static const char *release_in_span(const struct block *block)
{
    if (block->kind > LAST_CLASS) return wr_span_return_one(block->kind, block->start);
    struct named *heap = block->heap ? wr_named_visit(block->heap) : NULL;
    if (!heap) return wr_cache_free(block->kind, block->start);
    const char *objection = wr_named_free_in_span(heap, block->kind, block->start);
    wr_named_leave(heap);
    return objection;
}

/* For a large or giant block. */
static void revoke_any_deed(const struct block *block)
{
    uint64_t entry = deed_at(block->start);
    if (entry) wr_deed_revoke(block->start, entry, block->bytes);
}

static void release(const struct block *block, const char *call, bool purge)
{
    const char *objection = NULL;
    if (block->tier == TIER_SPAN) {
        objection = release_in_span(block);
    } else {
        revoke_any_deed(block);
        if (block->tier == TIER_LARGE ? !wr_large_free(block->tiles, purge)
                                      : !wr_giant_free(block->start, block->bytes, purge))
            objection = wr_already_free;
    }
    if (objection) wr_misuse(call, block->start, objection);
}

/* ---- Allocating ---- */

static void *alloc_in_span(const struct request *request, unsigned size_class, struct named *heap)
{
    bool zero = false, ask = request->zeroed && request->size >= MIN_UNTOUCHED_ZERO_BYTES;
    void *block = heap               ? wr_named_alloc_in_span(heap, size_class, ask ? &zero : NULL)
                  : request->tracked ? wr_span_take_one(tracked_kind(size_class))
                                     : wr_cache_alloc(size_class, ask ? &zero : NULL);
    if (block && request->zeroed && !zero) memset(block, 0, request->size);
    return block;
}

/* False if there is no memory for the deed, and the block has then been freed. */
static NOINLINE bool give_deed(struct named *heap, void *block, size_t bytes)
{
    if (wr_deed_grant(heap, 0, block, (uintptr_t)block)) {
        named_note_drawn(heap, (int64_t)bytes);
        return true;
    }
    wr_heap_release(block, "malloc");
    return false;
}

/* `size` is at least the request's. */
static void *alloc(const struct request *request, size_t size, struct named *heap)
{
    size_t alignment = request->alignment, padded = round_up(max_size(size, 1), alignment);
    if (padded <= MAX_CLASS_BYTES && alignment <= TILE_BYTES)
        return alloc_in_span(request, class_of_size(padded), heap);

    bool is_large = size <= MAX_LARGE_BYTES && alignment <= GRANULE_BYTES;
    size_t bytes = is_large ? large_rounded_size(size) : giant_rounded_size(size);
    if (heap && !wr_named_charge(heap, bytes)) return NULL;
    void *block = is_large ? wr_large_alloc(size, alignment, request->zeroed, request->old)
                           : wr_giant_alloc(size, alignment, request->zeroed);
    if (!heap || (block && give_deed(heap, block, bytes))) return block;
    named_credit(heap, bytes);
    return NULL;
}

/* ---- Resizing ---- */

static bool resize_large(const struct block *old, size_t size, struct named *heap)
{
    size_t bytes = large_rounded_size(size), added = bytes - min_size(bytes, old->bytes);
    if (heap && added && !wr_named_charge(heap, added)) return false;
    if (!wr_large_resize(old->tiles, size)) bytes = old->bytes;
    if (heap) {
        named_credit(heap, old->bytes + added - bytes);
        named_note_drawn(heap, (int64_t)(bytes - old->bytes));
    }
    return bytes == large_rounded_size(size);
}

static void *resize_without_copying(const struct block *old, const struct request *request,
                                    struct named *heap)
{
    size_t size = request->size;
    if (old->tier == TIER_SPAN)
        return may_stay(size, old->bytes) && (!request->tracked || old->kind > LAST_CLASS)
                   ? old->start
                   : NULL;
    if (size <= MAX_CLASS_BYTES) return NULL;
    /* What grown_size() added is not taken back by the next small step. */
    if (size <= old->bytes && grown_size(size + 1, size) + TILE_BYTES > old->bytes)
        return old->start;
    if (old->tier == TIER_LARGE)
        return size <= MAX_LARGE_BYTES && resize_large(old, size, heap) ? old->start : NULL;

    /* After a move by the kernel nothing may fail, and a new deed could. */
    if (heap) return NULL;
    revoke_any_deed(old);
    size_t roomy = grown_size(size, old->bytes);
    void *block = wr_giant_resize(old->start, old->bytes, roomy);
    return block || roomy == size ? block : wr_giant_resize(old->start, old->bytes, size);
}

static void *resize(const struct request *request, struct named *heap)
{
    struct block old = wr_block_find(request->old, request->call);
    const char *objection = NULL;
    if (old.tier == TIER_SPAN)
        objection = (old.kind <= LAST_CLASS && !heap ? wr_cache_objection
                                                     : wr_span_objection)(old.kind, old.start);
    if (objection) wr_misuse(request->call, old.start, objection);

    void *block = resize_without_copying(&old, request, heap);
    if (block) return block;
    size_t size = request->size, roomy = grown_size(size, old.bytes);
    for (size_t wanted = roomy; !block; wanted = size) {
        wr_full_heap = 0;
        block = alloc(request, wanted, heap);
        if (wanted == size) break;
    }
    /* Shrinking never fails. */
    if (!block) return size <= old.bytes && !request->tracked ? old.start : NULL;
    memcpy(block, old.start, min_size(size, old.bytes));
    /* Tiles that a block has outgrown for good, or that the program is plainly giving up. */
    release(&old, request->call, roomy > MAX_LARGE_BYTES || old.bytes >= size + PURGED_TAIL_BYTES);
    return block;
}

/* ---- The calls ---- */

void *wr_heap_attempt(const struct request *request)
{
    wr_full_heap = 0;
    if (!class_map_prepare()) return NULL;
    note_trend(request->size, false);
    struct named *heap = request->heap ? wr_named_visit(request->heap) : NULL;
    if (request->heap && !heap && !request->is_inherited)
        wr_named_misuse(request->heap, request->call, (void *)request->heap);
    void *block = request->old ? resize(request, heap) : alloc(request, request->size, heap);
    if (heap) wr_named_leave(heap);
    return block;
}

bool wr_heap_resize_in_place(void *block, size_t size, const char *call)
{
    struct block old = wr_block_find(block, call);
    if (old.tier != TIER_LARGE || size <= MAX_CLASS_BYTES || size > MAX_LARGE_BYTES) return false;
    struct named *heap = old.heap ? wr_named_visit(old.heap) : NULL;
    bool resized = resize_large(&old, size, heap);
    if (heap) wr_named_leave(heap);
    return resized;
}

uint64_t wr_heap_holder(const void *block, const char *call)
{
    return (uintptr_t)block >> ADDRESS_BITS ? 0 : wr_deed_holder(block, call);
}

void wr_heap_release(void *block, const char *call)
{
    struct block found = wr_block_find(block, call);
    note_trend(found.bytes, true);
    release(&found, call, false);
}

size_t wr_heap_block_size(const void *block, const char *call)
{
    return wr_block_find(block, call).bytes;
}

size_t wr_heap_rounded_size(size_t size)
{
    if (size <= MAX_CLASS_BYTES) return wr_classes[class_of_size(size)].bytes;
    if (size <= MAX_LARGE_BYTES) return large_rounded_size(size);
    return size <= MAX_BLOCK_BYTES ? giant_rounded_size(size) : 0;
}
