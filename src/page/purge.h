/* Giving dirty pages back to the kernel. Lock-free: a purge holds at most one slice of pages at a
 * time, and other threads allocate around it. */
#pragma once

#include "page/region.h"

/* A slice is as much as one slow path purges: 16 MiB, a few milliseconds at worst. */
enum { SLICE_GRANULES = 8, REGION_SLICES = REGION_GRANULES / SLICE_GRANULES };

/* One pass over free memory. */
struct purge {
    uint64_t now_ms;
    uint64_t delay_ms; /* how long memory must have been unused; 0 takes everything */
    size_t bytes;      /* result: how much went back */
    bool pending;      /* result: there is more that will be old enough later */
};

static inline bool is_due(const struct purge *purge, uint64_t since_ms, uint64_t delay_ms)
{
    /* Another thread may have read the clock later than this pass did. */
    return delay_ms == 0 || (since_ms <= purge->now_ms && purge->now_ms - since_ms >= delay_ms);
}

/* Free memory that a purge has taken is neither to be had nor credited yet. These bracket that
 * time, so that an allocation does not fail on account of it. They also bracket other steps that
 * hold room for a moment. */
void wr_purge_begin(void);
void wr_purge_end(void);

uint64_t wr_purges_begun(void);
uint64_t wr_purges_ended(void);

/* Sleeps until no purge is under way, but no longer than a large one takes. */
void wr_purge_await(void);

void wr_purge_after_fork(void);

void wr_purge_slice(struct region *region, size_t slice, struct purge *purge);

/* Unmaps the regions that are wholly free and clean, and returns how many bytes those spanned. */
size_t wr_purge_address_space(void);
