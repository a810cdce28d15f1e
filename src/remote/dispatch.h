/* Sends freed blocks of the classes that have homes each to its own. Lock-free. */
#pragma once

#include "platform/base.h"

enum { MAX_DISPATCHED = TUNED(256, 6) };

/* Matches no block. */
enum { NO_HOME = 0 };

struct dispatch {
    unsigned own_home;
    uint64_t epoch;
    /* The blocks are a batch of one class. If none is the caller's and they are scattered, they may
     * all go to one of their homes: each home then gets back as many as it gave, on average. */
    bool may_mix;
    bool is_scattered; /* result: they were of so many homes that most went one by one, or mixed */
    size_t parts;      /* result: in how many parts they went */
};

/* Moves the blocks of `own_home` to the front, in their order, and says how many there are. The
 * others are sent. `count` is at most MAX_DISPATCHED. */
size_t wr_dispatch(struct dispatch *dispatch, void **blocks, size_t count);

/* Returns each block to its span instead. It needs a KiB less of stack. */
void wr_dispatch_to_spans(void *const *blocks, size_t count);
