/* What the parts of the heap checker share. */
#pragma once

#include "span/span.h"

struct census {
    size_t held_tiles; /* in use or dirty */
    size_t record_bytes;
    size_t mapped_granules;
    size_t live_blocks;
    size_t spans_with_room[KIND_COUNT]; /* in the commons */
    size_t homed_spans, homed_spans_with_room, named_spans;
    /* A bit for each block that was found in a cache or a batch, and one for each batch. */
    uint64_t (*blocks_seen)[REGION_TILES][TILE_BITMAP_WORDS];
    uint64_t *batches_seen;
};

/* Records the damage and returns false. */
bool census_fail(const char *format, ...) __attribute__((format(printf, 1, 2)));

#define REQUIRE(condition, ...)                            \
    do {                                                   \
        if (!(condition)) return census_fail(__VA_ARGS__); \
    } while (0)

/* In this order: each relies on what the ones before it have checked. */
bool census_regions(struct census *census);
bool census_caches(struct census *census);
bool census_batches(struct census *census);
bool census_homes(struct census *census);
bool census_named(struct census *census);
bool census_index(const struct census *census);

/* For census_regions(), on each span. */
bool census_span_at_home(struct span span, struct census *census);
