/* What weir-ctl top has seen of the target so far. */
#pragma once

#include "ctl/target.h"
#include "stats/census.h"

enum series { LIVE, CACHED, DIRTY, CHARGED, RSS, SERIES };

/* More than a terminal has columns. */
enum { HISTORY = 512 };

/* A size class or a named heap. */
struct holder {
    size_t id;
    uint64_t serial; /* of a heap, which tells it from an earlier one with its id */
    char name[NAME_BYTES];
    uint64_t live_bytes, first_live_bytes;
    uint64_t detail; /* a class's blocks, or a heap's limit */
};

struct holders {
    struct holder *all;
    size_t count, capacity;
};

struct trend {
    const struct target *target;
    uint64_t readings, first_ms, latest_ms;
    uint64_t first[SERIES], history[HISTORY][SERIES]; /* reading n is at n % HISTORY */
    struct census census;
    struct holders classes, heaps; /* what has grown most comes first */
};

static inline int64_t growth_of(const struct holder *holder)
{
    return (int64_t)(holder->live_bytes - holder->first_live_bytes);
}

/* Adds a reading, or fails. A new trend is all zero but for its target. */
void trend_read(struct trend *trend);
