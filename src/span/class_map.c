#include "span/class_map.h"

#include "platform/memory.h"

#define WINDOW_BYTES ((uintptr_t)1 << WINDOW_SHIFT)

struct class_map wr_class_map = {.outside = ~(WINDOW_BYTES - 1) | 15};
uint8_t wr_page_classes[WINDOW_BYTES >> PAGE_SHIFT];

static uintptr_t place_window(uintptr_t first_span)
{
    /* Linux places each new mapping below the last. The subtraction may wrap, and so do the
     * offsets; the odd page keeps the result from being 0, which means "not placed". */
    uint64_t start = (first_span - WINDOW_BYTES / 8 * 7) | PAGE_BYTES, placed = 0;
    /* Where huge pages are always on, one written byte would otherwise cost 2 MiB. */
    if (sizeof wr_page_classes >= GRANULE_BYTES)
        wr_os_advise_huge((void *)round_up((uintptr_t)wr_page_classes, PAGE_BYTES),
                          sizeof wr_page_classes - PAGE_BYTES, false);
    return shared_cas(&wr_class_map.start, &placed, start, relaxed) ? start : placed;
}

void wr_class_map_set(const void *start, size_t pages, unsigned size_class)
{
    uintptr_t window = shared_load(&wr_class_map.start, relaxed);
    if (!window) window = place_window((uintptr_t)start);
    for (uintptr_t offset = (uintptr_t)start - window; pages--; offset += PAGE_BYTES)
        if (offset < WINDOW_BYTES) wr_page_classes[offset >> PAGE_SHIFT] = (uint8_t)size_class;
}
