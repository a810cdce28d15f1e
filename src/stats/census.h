/* A count of everything that weir holds, made by reading the heap's own records, so the allocation
 * paths keep no counters. It writes nothing shared, allocates nothing and waits for nobody. Those
 * records are never unmapped, so it is safe while the heap changes, but then it is not of one
 * instant. When no thread is in the allocator:
 *
 *   held = live + cached + spare + dirty + metadata
 *   a class's mapped bytes = its live + cached + spare
 *
 * weir-ctl runs the same code on another process, whose records may be damaged (ctl/afar.h). So a
 * census reads them only with shared_load(), and checks what it uses as an index of its own. */
#pragma once

#include "span/size_class.h"

/* Large and giant blocks are counted as two more size classes. */
enum { CLASS_LARGE = CLASS_COUNT, CLASS_GIANT, CENSUS_CLASSES };

struct class_census {
    uint64_t live_blocks, live_bytes, cached_bytes, spare_bytes;
    uint64_t metadata_bytes, resident_bytes, mapped_bytes;
};

/* docs/metrics-and-profiles.md defines the fields. */
struct census {
    uint64_t held_bytes, peak_bytes, limit_bytes, pending_bytes;
    uint64_t threads, purges, purged_bytes, handler_rounds, failures;

    /* From CENSUS_BLOCKS on. */
    uint64_t live_bytes, cached_bytes, spare_bytes, dirty_bytes, metadata_bytes, mapped_bytes;
    uint64_t fragmented_bytes;
    uint64_t dirty_runs; /* stretches of dirty tiles, and kept mappings */
    struct class_census classes[CENSUS_CLASSES];

    /* With CENSUS_RESIDENT, as are the classes' resident bytes. */
    uint64_t resident_bytes;
};

/* Each includes those before it. Fields that are beyond the depth are 0. */
enum census_depth {
    CENSUS_COUNTERS, /* constant time */
    CENSUS_BLOCKS,   /* reads a word for each span */
    CENSUS_RESIDENT, /* also asks the kernel about each granule */
};

/* Leaves errno alone. */
void wr_census_take(struct census *census, enum census_depth depth);
