/* A cache's slow paths: refilling, overflowing and sizing its bins. A thread without a cache goes
 * straight to the spans. */
#pragma once

#include "cache/cache.h"

/* NULL if there is no memory. If `zero` is given, it says whether the block is known to be zero. */
void *wr_cache_alloc(unsigned size_class, bool *zero);

/* Returns NULL, or the reason why `block` cannot be freed. */
const char *wr_cache_free(unsigned size_class, void *block);

/* The same check without the free, for a block that is about to be resized. */
const char *wr_cache_objection(unsigned size_class, const void *block);

/* These bracket a slow path on the shelves, like wr_cache_enter() and wr_cache_leave(). */
struct cache *wr_cache_enter_shelves(void);
void wr_cache_leave_shelves(struct cache *cache);

/* From now on floors are WATCHED, so that no allocation is served by cache_pop(). */
void wr_cache_watch(void);

/* The same holds while this is not 0. Written by mode/profiled.c. */
extern HIDDEN shared_word wr_watch_ends_ms;

/* For a collector that has the cache TAKING: returns all of its blocks to their spans and its arena
 * to the kernel. Says how many blocks there were. */
size_t wr_cache_empty(struct cache *cache);

/* Caches and batches age by epochs. In each one, a running thread tidies its cache once: it empties
 * the bins that it did not use and shrinks those that it did not exhaust. */
enum epoch_cause {
    FOR_TIME,
    FOR_GROWTH,   /* the small caches of living threads are spared */
    FOR_SHORTAGE, /* every bin is emptied */
};

/* Returns the new epoch. */
uint64_t wr_cache_new_epoch(enum epoch_cause cause);
uint64_t wr_cache_epoch(void);

/* Whether the cache is small, has no shelves and has a thread, and only growth has started epochs
 * from `since_epoch` on. One without a thread may be small, and yet keep large homes from being
 * adopted.
 */
bool wr_cache_is_spared(const struct cache *cache, uint64_t since_epoch);
