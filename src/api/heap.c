/* The calls of weir/heap.h. A weir_heap * is a handle, and points to nothing. */
#include "api/entry.h"
#include "check/sanitizer.h"
#include "config/options.h"
#include "oom/oom.h"
#include "stats/heaps.h"
#include "upkeep/upkeep.h"

#include <errno.h>
#include <weir/heap.h>

/* Strict: no overlong form, no surrogate, and nothing above U+10FFFF. */
static bool is_utf8(const unsigned char *text)
{
    static const uint32_t least[] = {0, 0x80, 0x800, 0x10000};
    while (*text) {
        uint32_t first = *text++;
        if (first < 0x80) continue;
        if (first < 0xc0 || first >= 0xf8) return false;
        size_t more = first >= 0xf0 ? 3 : first >= 0xe0 ? 2 : 1;
        uint32_t point = first & 0x3fU >> more;
        for (size_t i = 0; i < more; i++, text++) {
            if ((*text & 0xc0) != 0x80) return false;
            point = point << 6 | (*text & 0x3f);
        }
        if (point < least[more] || point > 0x10ffff || (point >= 0xd800 && point < 0xe000))
            return false;
    }
    return true;
}

weir_heap *weir_heap_create(const char *name)
{
    uint64_t handle = 0;
    wr_options_load();
    bool is_valid = name && *name && strnlen(name, NAME_BYTES) < NAME_BYTES &&
                    is_utf8((const unsigned char *)name);
    int error = is_valid ? wr_named_open(name, &handle) : EINVAL;
    /* Free memory counts against the limit. */
    if (error == ENOMEM && wr_serve_trim()) error = wr_named_open(name, &handle);
    if (error) errno = error;
    return (weir_heap *)handle;
}

void weir_heap_destroy(weir_heap *heap)
{
    if (heap) wr_serve_destroy((uintptr_t)heap);
}

void weir_heap_dissolve(weir_heap *heap)
{
    if (heap) wr_heap_dissolve((uintptr_t)heap);
}

/* ---- Allocating ---- */

static NOINLINE void *serve(weir_heap *heap, size_t size, size_t alignment, bool zeroed,
                            const char *call)
{
    void *block;
    if ((!zeroed || size < MIN_UNTOUCHED_ZERO_BYTES) &&
        try_counted((uintptr_t)heap, padded_for(alignment, size), &block))
        return zeroed ? memset(block, 0, size) : block;
    NOTE_CALLER();
    return wr_serve(&(struct request){.size = size,
                                      .alignment = max_size(alignment, MIN_ALIGNMENT),
                                      .zeroed = zeroed,
                                      .heap = (uintptr_t)heap,
                                      .call = call});
}

ALWAYS_INLINE bool try_in(const weir_heap *heap, size_t size, void **block)
{
    return likely(heap) ? try_named(wr_chosen_cache, (uintptr_t)heap, size, block)
                        : try_cache(wr_chosen_cache, size, block);
}

ENTRY void *weir_heap_malloc(weir_heap *heap, size_t size)
{
    void *block;
    if (likely(try_in(heap, size, &block))) return block;
    return serve(heap, size, MIN_ALIGNMENT, false, "weir_heap_malloc");
}

ENTRY void *weir_heap_calloc(weir_heap *heap, size_t count, size_t size)
{
    void *block;
    size_t total = saturated_product(count, size);
    if (likely(total < MIN_UNTOUCHED_ZERO_BYTES && try_in(heap, total, &block)))
        return memset(block, 0, total);
    return serve(heap, total, MIN_ALIGNMENT, true, "weir_heap_calloc");
}

ENTRY void *weir_heap_aligned_alloc(weir_heap *heap, size_t alignment, size_t size)
{
    void *block;
    if (!is_power_of_two(alignment)) {
        errno = EINVAL;
        return NULL;
    }
    if (likely(try_in(heap, padded_for(alignment, size), &block))) return block;
    return serve(heap, size, alignment, false, "weir_heap_aligned_alloc");
}

weir_heap *weir_heap_of(const void *block)
{
    return (weir_heap *)wr_serve_holder(block, "weir_heap_of");
}

/* ---- Settings and figures ---- */

weir_heap *weir_heap_set_current(weir_heap *heap)
{
    if (heap) wr_named_require((uintptr_t)heap, "weir_heap_set_current");
    return (weir_heap *)wr_shelves_set_current((uintptr_t)heap);
}

size_t weir_heap_set_limit(weir_heap *heap, size_t bytes)
{
    struct named *record = wr_named_require((uintptr_t)heap, "weir_heap_set_limit");
    return shared_swap(&record->limit, bytes, relaxed);
}

weir_oom_handler weir_heap_set_oom_handler(weir_heap *heap, weir_oom_handler handler)
{
    struct named *record = wr_named_require((uintptr_t)heap, "weir_heap_set_oom_handler");
    return wr_oom_install(&record->handler, handler);
}

static int read_figure(const weir_heap *heap, const char *name, uint64_t *value)
{
    if (!heap || !name || !value) return EINVAL;
    const struct named *record = wr_named_require((uintptr_t)heap, "weir_heap_stat");
    const struct heap_figure *figure = wr_heap_figures;
    while (figure->name && strcmp(figure->name, name) != 0) figure++;
    if (!figure->name) return ENOENT;
    if (wr_heaps_are_uncounted) return ENODATA;
    *value = figure->read(record);
    return 0;
}

int weir_heap_stat(const weir_heap *heap, const char *name, uint64_t *value)
{
    int error = read_figure(heap, name, value);
    if (error) errno = error;
    return error ? -1 : 0;
}
