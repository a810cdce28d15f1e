/* The size class at an address, in one load: a byte for each page of a 256 GiB window around the
 * first span. It is a shortcut for free(), no more. Whatever it gives 0 for (large and tracked
 * blocks, regions outside the window, foreign and misaligned pointers) is looked up the long way.
 *
 * The window reserves no addresses, and the map takes memory only where it is written. */
#pragma once

#include "page/region.h"

enum { WINDOW_SHIFT = TUNED(38, 26) };

struct class_map {
    OWN_LINE shared_word start; /* set once, by the thread that makes the first span */
    /* Constant: the bits that are clear in the offset of any block in the window. As a variable it
     * is an operand; as a literal it would cost an instruction. */
    uintptr_t outside;
};
FILLS_WHOLE_LINES(struct class_map);

extern HIDDEN struct class_map wr_class_map;

/* Written by the thread that holds the page, before it hands out a block there. */
extern HIDDEN uint8_t wr_page_classes[(size_t)1 << (WINDOW_SHIFT - PAGE_SHIFT)];

void wr_class_map_set(const void *start, size_t pages, unsigned size_class);

/* gcc spends two instructions on this where one does. */
ALWAYS_INLINE bool has_bits_of(uintptr_t value, const uintptr_t *mask)
{
#if defined(__x86_64__) && !defined(__clang__)
    bool any;
    __asm__("test %1, %2" : "=@ccnz"(any) : "r"(value), "m"(*mask));
    return any;
#else
    return value & *mask;
#endif
}

/* False if the map cannot know. It may also be true with a class of 0. */
ALWAYS_INLINE bool class_map_get(const void *block, size_t *size_class)
{
    uintptr_t offset = (uintptr_t)block - shared_peek(&wr_class_map.start);
    if (unlikely(has_bits_of(offset, &wr_class_map.outside))) return false;
    *size_class = wr_page_classes[offset >> PAGE_SHIFT];
    return true;
}
