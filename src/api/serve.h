/* The slow paths that all the entry points share. */
#pragma once

#include "cache/countdown.h"
#include "cache/shelf.h"
#include "heap/heap.h"

/* The checked build must see every call. */
enum { HAS_FAST_PATHS = !WEIR_CHECKED };

/* A size whose class is so aligned, or one above all classes. `alignment` is a power of two. */
ALWAYS_INLINE size_t padded_for(size_t alignment, size_t size)
{
    /* A size of 0 wraps, and goes the slow way. */
    size_t last_byte = (size - 1) | (alignment - 1);
    return alignment <= TILE_BYTES && last_byte < MAX_CLASS_BYTES ? last_byte + 1 : SIZE_MAX;
}

/* The fast path of the default heap. */
ALWAYS_INLINE bool try_cache(struct cache *cache, size_t size, void **block)
{
    if (!HAS_FAST_PATHS) return false;
    if (likely(size <= MAX_TABLED_SIZE)) return cache_pop(cache, cache->class_of_size[size], block);
    return size <= MAX_CLASS_BYTES && cache_pop(cache, class_above_128(size), block);
}

/* The fast path of a named heap. */
ALWAYS_INLINE bool try_named(struct cache *cache, uint64_t handle, size_t size, void **block)
{
    if (!HAS_FAST_PATHS) return false;
    uint32_t key = (uint32_t)handle;
    if (likely(size <= MAX_TABLED_SIZE))
        return shelf_pop(cache, key + cache->class_of_size[size], block);
    return size <= MAX_CLASS_BYTES && shelf_pop(cache, key + class_above_128(size), block);
}

/* See cache/countdown.h. `handle` may be 0. */
ALWAYS_INLINE bool try_counted(uint64_t handle, size_t size, void **block)
{
    if (!HAS_FAST_PATHS || unlikely(wr_countdown <= 0)) return false;
    struct cache *cache = wr_thread_cache;
    bool found = handle ? try_named(cache, handle, size, block) : try_cache(cache, size, block);
    if (!found) return false;
    wr_countdown--;
    return true;
}

/* A block from the current heap's shelf, or by the shortcut of mode/mode.h. NULL otherwise, and
 * then nothing has been counted. */
void *wr_serve_by_shortcut(size_t alignment, size_t size);

/* One attempt, without the out-of-memory handler. Leaves errno alone. */
void *wr_serve_once(const struct request *request);

/* As many attempts as the handler asks for. Sets errno to ENOMEM when it returns NULL. */
void *wr_serve(const struct request *request);

/* The rest of each call of api/entry.h. */
void *wr_serve_malloc(size_t size);
void *wr_serve_calloc(size_t size);
void *wr_serve_aligned(size_t alignment, size_t size);
void *wr_serve_realloc(void *old, size_t size, const char *call);
size_t wr_serve_usable_size(const void *block, const char *call);
size_t wr_serve_rounded_size(size_t size);
size_t wr_serve_trim(void);
uint64_t wr_serve_holder(const void *block, const char *call);
void wr_serve_destroy(uint64_t handle);
void wr_serve_compare(const void *block, size_t size, size_t alignment, const char *call);

/* Frees a block or NULL. */
void wr_release(void *block, const char *call);

/* The same for a block whose bin has turned it down, and is still marked. */
void wr_release_marked(void *block, const char *call, size_t size_class, uint64_t top,
                       struct cache *cache);

/* The fast path of a free, once the class map has answered. */
ALWAYS_INLINE void release_to_bin(void *block, const char *call, size_t size_class)
{
    struct cache *cache = wr_thread_cache;
    uint64_t top = bin_mark(cache, size_class);
    if (bin_has_room(cache, size_class, top, block))
        bin_push_and_unmark(cache, size_class, top, block);
    else
        wr_release_marked(block, call, size_class, top, cache);
}
