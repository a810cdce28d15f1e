/* The upkeep of homes: old batches go to their spans, and the spans are sorted. Lock-free. */
#pragma once

#include "span/home.h"

struct home_visit {
    uint64_t epoch; /* batches from before it are old */
    enum sorting sorting;
    size_t blocks; /* result: how many went back to their spans */
    bool pending;  /* result: a later visit may get more */
};

size_t wr_home_groups(void);

/* Takes a bounded time. True if it stopped short, and should be called again. */
bool wr_homes_visit(size_t group, struct home_visit *visit);

/* Empties every home's list and ends its unused spans. Says how many blocks went back.
 * `shortage`: anyone may then adopt any span with room. */
size_t wr_homes_empty(bool shortage);
