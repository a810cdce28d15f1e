/* The fast paths, which each entry point inlines. Whatever they cannot do is a tail call into
 * api/serve.c. */
#pragma once

#include "api/serve.h"
#include "cache/shelf.h"
#include "check/checked.h"
#include "span/class_map.h"

#include <string.h>

/* Never inlined into a program, even by LTO: a fiber may move to another thread, and must not keep
 * the address of the old one's cache. */
#if __has_attribute(noipa)
#define ENTRY WEIR_API_ __attribute__((noipa, aligned(64)))
#else
#define ENTRY WEIR_API_ __attribute__((noinline, aligned(64)))
#endif

ALWAYS_INLINE bool try_malloc(size_t size, void **block)
{
    return try_cache(wr_malloc_cache, size, block);
}

/* `alignment` is a power of two. */
ALWAYS_INLINE bool try_aligned(size_t alignment, size_t size, void **block)
{
    return try_malloc(padded_for(alignment, size), block);
}

/* Comes before the free in a call that says how the block was allocated. Takes ANY_SIZE and
 * ANY_ALIGNMENT. */
ALWAYS_INLINE void check_sized_free(void *block, size_t size, size_t alignment, const char *call)
{
    if (!HAS_FAST_PATHS) wr_serve_compare(block, size, alignment, call);
}

/* ---- Whole calls ---- */

ALWAYS_INLINE void *do_malloc(size_t size)
{
    void *block;
    return likely(try_malloc(size, &block)) ? block : wr_serve_malloc(size);
}

ALWAYS_INLINE void do_free(void *block, const char *call)
{
    size_t size_class;
    if (!HAS_FAST_PATHS || unlikely(!class_map_get(block, &size_class)))
        wr_release(block, call);
    else
        release_to_bin(block, call, size_class);
}

ALWAYS_INLINE void *do_calloc(size_t count, size_t size)
{
    void *block;
    size_t total = saturated_product(count, size);
    if (likely(total < MIN_UNTOUCHED_ZERO_BYTES && try_malloc(total, &block)))
        return memset(block, 0, total);
    return wr_serve_calloc(total);
}

ALWAYS_INLINE void *do_aligned(size_t alignment, size_t size)
{
    void *block;
    if (likely(is_power_of_two(alignment) && try_aligned(alignment, size, &block))) return block;
    return wr_serve_aligned(alignment, size);
}

ALWAYS_INLINE void *do_realloc(void *old, size_t size, const char *call)
{
    if (!old) return do_malloc(size);
    size_t size_class;
    if (likely(HAS_FAST_PATHS && class_map_get(old, &size_class) && size > 0 &&
               cache_is_open_for(wr_thread_cache, size_class, old))) {
        size_t bytes = wr_classes[size_class].bytes;
        if (may_stay(size, bytes)) return old;
        void *block;
        if (try_malloc(grown_size(size, bytes), &block)) {
            memcpy(block, old, min_size(size, bytes));
            do_free(old, call);
            return block;
        }
    }
    return wr_serve_realloc(old, size, call);
}

ALWAYS_INLINE size_t do_usable_size(const void *block, const char *call)
{
    size_t size_class;
    if (likely(HAS_FAST_PATHS && class_map_get(block, &size_class) && size_class))
        return wr_classes[size_class].bytes;
    return wr_serve_usable_size(block, call);
}
