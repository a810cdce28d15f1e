/* Which bins have homes. A home costs a span that may stay nearly empty, so the bins of threads
 * that are many and do little stay in the commons.
 *
 * The functions are for whoever has the cache BUSY or TAKING. */
#pragma once

#include "cache/cache.h"

/* For a thread's first slow path with this cache. */
void wr_tenancy_begin(struct cache *cache);

/* For the start of an epoch. */
void wr_tenancy_review(struct cache *cache);

/* The home that a refill should take from. */
unsigned wr_tenancy_source(struct cache *cache, unsigned size_class);

/* Counts blocks that a refill took. */
void wr_tenancy_note_drawn(struct cache *cache, unsigned size_class, size_t count);

/* For a cache that has been emptied: lets others adopt its spans. */
void wr_tenancy_rest(struct cache *cache);
