/* The tree of mallctl()'s names. */
#pragma once

#include "jemalloc/handlers.h"

struct node {
    const char *name;
    bool is_per_arena;           /* an arena's index comes between this name and a child's */
    const struct node *children; /* up to one without a name; NULL in a leaf */

    /* Of a leaf. */
    handler *handler;
    enum access access;
    size_t index; /* what the handler gets, unless the name has an arena's */
};

/* As in arena.0.purge or thread.tcache.flush. */
enum { MAX_DEPTH = 3 };

extern HIDDEN const struct node wr_root;
