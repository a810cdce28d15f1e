#include "heap/heap.h"

#include "cache/bin.h"
#include "heap/block.h"
#include "page/giant.h"
#include "page/large.h"
#include "platform/message.h"
#include "span/class_map.h"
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

static void *alloc_in_span(const struct request *request, unsigned size_class)
{
    bool zero = false, ask = request->zeroed && request->size >= MIN_UNTOUCHED_ZERO_BYTES;
    void *block = request->tracked ? wr_span_take_one(tracked_kind(size_class))
                                   : wr_cache_alloc(size_class, ask ? &zero : NULL);
    if (block && request->zeroed && !zero) memset(block, 0, request->size);
    return block;
}

/* `size` is at least the request's. */
static void *alloc(const struct request *request, size_t size)
{
    size_t alignment = request->alignment, padded = round_up(max_size(size, 1), alignment);
    if (padded <= MAX_CLASS_BYTES && alignment <= TILE_BYTES)
        return alloc_in_span(request, class_of_size(padded));
    if (size <= MAX_LARGE_BYTES && alignment <= GRANULE_BYTES)
        return wr_large_alloc(size, alignment, request->zeroed, request->old);
    return wr_giant_alloc(size, alignment, request->zeroed);
}

static void release(const struct block *block, const char *call, bool purge)
{
    const char *objection = NULL;
    if (block->tier == TIER_SPAN)
        objection = block->kind <= LAST_CLASS ? wr_cache_free(block->kind, block->start)
                                              : wr_span_return_one(block->kind, block->start);
    else if (block->tier == TIER_LARGE ? !wr_large_free(block->tiles, purge)
                                       : !wr_giant_free(block->start, block->bytes, purge))
        objection = wr_already_free;
    if (objection) wr_misuse(call, block->start, objection);
}

static void *resize_without_copying(const struct block *old, const struct request *request)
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
        return size <= MAX_LARGE_BYTES && wr_large_resize(old->tiles, size) ? old->start : NULL;

    size_t roomy = grown_size(size, old->bytes);
    void *block = wr_giant_resize(old->start, old->bytes, roomy);
    return block || roomy == size ? block : wr_giant_resize(old->start, old->bytes, size);
}

static void *resize(const struct request *request)
{
    struct block old = wr_block_find(request->old, request->call);
    const char *objection = NULL;
    if (old.tier == TIER_SPAN)
        objection =
            (old.kind <= LAST_CLASS ? wr_cache_objection : wr_span_objection)(old.kind, old.start);
    if (objection) wr_misuse(request->call, old.start, objection);

    void *block = resize_without_copying(&old, request);
    if (block) return block;
    size_t size = request->size, roomy = grown_size(size, old.bytes);
    block = alloc(request, roomy);
    if (!block && roomy > size) block = alloc(request, size);
    /* Shrinking never fails. */
    if (!block) return size <= old.bytes && !request->tracked ? old.start : NULL;
    memcpy(block, old.start, min_size(size, old.bytes));
    /* Tiles that a block has outgrown for good, or that the program is plainly giving up. */
    release(&old, request->call, roomy > MAX_LARGE_BYTES || old.bytes >= size + PURGED_TAIL_BYTES);
    return block;
}

void *wr_heap_attempt(const struct request *request)
{
    if (!class_map_prepare()) return NULL;
    note_trend(request->size, false);
    return request->old ? resize(request) : alloc(request, request->size);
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
