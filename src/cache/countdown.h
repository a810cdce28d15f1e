/* Counting a thread's allocations, for guard pages, with no instruction in the fast paths. Those
 * are pointed at a closed cache, so each allocation leaves them; the first step of the slow path
 * then counts it, and pops from the thread's real cache. Frees do not change. */
#pragma once

#include "cache/cache.h"

/* How many allocations may pass before one must come to the modes. 0 while nobody counts. A signal
 * handler may make it miss a step, or go below 0. */
extern HIDDEN THREAD_LOCAL int64_t wr_countdown;

/* What a request for a chosen heap pops from: the thread's cache, or its closed twin. */
extern HIDDEN THREAD_LOCAL struct cache *wr_chosen_cache;

/* The zeros after a cache's arena, which as a cache have every bin closed. */
static inline struct cache *closed_twin(struct cache *cache)
{
    return (struct cache *)((char *)cache + CACHE_BYTES - TWIN_BYTES);
}
