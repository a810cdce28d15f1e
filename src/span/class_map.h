/* The size class at an address, in one load: an entry for each tile of a window around the heap. It
 * is a shortcut for free(), no more. Whatever it gives 0 for (large, tracked and named blocks,
 * regions outside the window, foreign and misaligned pointers) is looked up the long way.
 *
 * Linux places each new mapping below the last, so offsets count down from the window's top, and
 * the window widens downwards with the heap. Its table never moves: it lies far from other
 * mappings, and grows where it is. */
#pragma once

#include "page/region.h"

/* Written by the thread that holds the tile, or its span. */
struct class_entry {
    uint8_t size_class;
    uint8_t home_tag; /* of a span that starts there: see tag_of_home() */
};

/* Any thread. `classes` and then `top` are set once, before there is any block. */
struct class_map {
    OWN_LINE shared_word top;
    shared_word outside; /* the bits that are clear in the offset of any block in the window */
    shared_word classes; /* the table */
};
FILLS_WHOLE_LINES(struct class_map);

extern HIDDEN struct class_map wr_class_map;

/* Every pointer is outside such a window, NULL included. */
#define NOT_PLACED 1

bool wr_class_map_place(void);

/* Comes before any block is made. False if there is no memory.
 * Acquire: pairs with the release in wr_class_map_place(). */
static inline bool class_map_prepare(void)
{
    return likely(shared_load(&wr_class_map.top, acquire) != NOT_PLACED) || wr_class_map_place();
}

void wr_class_map_set(const void *start, size_t tiles, unsigned size_class);
void wr_class_map_set_tag(const void *start, uint8_t home_tag);

/* The size of the table. */
size_t wr_class_map_bytes(void);

/* gcc spends two instructions on this where one does. */
ALWAYS_INLINE bool has_bits_of(uintptr_t value, const shared_word *mask)
{
#if defined(__x86_64__) && !defined(__clang__) && !WEIR_SEAM && !WEIR_TSAN
    bool any;
    __asm__("test %1, %2" : "=@ccnz"(any) : "r"(value), "m"(mask->raw));
    return any;
#else
    return value & shared_peek(mask);
#endif
}

/* For a block that is in the window. */
ALWAYS_INLINE struct class_entry *class_entry_of(const void *block)
{
    uintptr_t offset = shared_peek(&wr_class_map.top) - (uintptr_t)block;
    return (struct class_entry *)shared_peek(&wr_class_map.classes) + (offset >> TILE_SHIFT);
}

/* False if the map cannot know. It may also be true with a class of 0. */
ALWAYS_INLINE bool class_map_get(const void *block, size_t *size_class)
{
    uintptr_t offset = shared_peek(&wr_class_map.top) - (uintptr_t)block;
    if (unlikely(has_bits_of(offset, &wr_class_map.outside))) return false;
    const struct class_entry *table = (struct class_entry *)shared_peek(&wr_class_map.classes);
    *size_class = byte_peek(&table[offset >> TILE_SHIFT].size_class);
    return true;
}
