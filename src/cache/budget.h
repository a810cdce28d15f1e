/* How much all the caches together may hold. Capacity goes to whoever asks first; once it is spent,
 * a cache may still grow to an equal share, and those above theirs shrink at their next tidy. So
 * the total stays within about twice the budget. */
#pragma once

#include "cache/cache.h"

/* These are for whoever has the cache BUSY or TAKING. */
bool wr_budget_grow(struct cache *cache, size_t bytes);
void wr_budget_shrink(struct cache *cache, size_t bytes);
bool wr_budget_is_exceeded_by(const struct cache *cache);
