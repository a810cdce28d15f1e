/* The figures of named heaps. Like the census, reading them writes nothing and waits for nobody. */
#pragma once

#include "span/named.h"

struct heap_figure {
    const char *name; /* permanent, once released */
    uint64_t (*read)(const struct named *heap);
    bool only_grows;
    const char *meaning;
};

/* Ends with a row whose name is NULL. */
extern HIDDEN const struct heap_figure wr_heap_figures[];

/* Set by a constructor, where a tool serves the blocks and does not tell of their frees. */
extern HIDDEN bool wr_heaps_are_uncounted;

struct listed_heap {
    size_t id; /* no other open heap has it; 0 before the first */
    const struct named *record;
    char name[NAME_BYTES];
};

/* Moves on to the next open heap. False if there is none. */
bool wr_heaps_next(struct listed_heap *heap);
