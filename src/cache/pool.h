/* The caches that no thread has. A thread takes the one that came last, or asks for a certain one.
 * All of it is lock-free.
 *
 * A cache's `pooled` word has two bits. Clearing AVAILABLE with a CAS is what grants the cache. The
 * stack is only a way to find such caches, and may still list one that was asked for by name.
 * LISTED is set while the cache is on it, or with a thread that is about to push it or has just
 * popped it. */
#pragma once

#include "cache/cache.h"

extern HIDDEN struct table wr_caches;

static inline struct cache *cache_at(size_t index)
{
    return table_at(&wr_caches, index);
}

void wr_cache_to_pool(struct cache *cache);

/* NULL if there is none. `freed`, unless NULL, is the first block that the thread frees. A thread
 * that begins like this is likely carrying on the work of the one that allocated it, and so gets
 * that one's cache and homes if it has ended. */
struct cache *wr_cache_from_pool(const void *freed);
