/* What the heap offers a mode that must see every allocation, and the frees of some blocks. */
#pragma once

#include "cache/bin.h"
#include "span/class_map.h"

/* From now on the fast paths allocate nothing, in each thread as its bins come to a slow path. */
static inline void heap_watch(void)
{
    wr_cache_watch();
}

/* What the fast path would have done. `size` is at most MAX_CLASS_BYTES. */
ALWAYS_INLINE bool heap_try_watched(size_t size, void **block)
{
    struct cache *cache = wr_malloc_cache;
    size_t size_class =
        size <= MAX_TABLED_SIZE ? cache->class_of_size[size] : class_above_128(size);
    return cache_pop_overlooking(cache, size_class, WATCHED, block);
}

/* Whether the free of such a block would stay on the fast path, unless its request is `tracked`. */
static inline bool needs_tracking(size_t size)
{
    return size <= MAX_CLASS_BYTES;
}

/* Whether the free of this block will come to the slow path. */
static inline bool is_tracked(const void *block)
{
    size_t size_class;
    return !class_map_get(block, &size_class) || size_class == 0;
}
