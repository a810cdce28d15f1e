/* How much all the caches together may hold. Capacity goes to whoever asks first; once it is spent,
 * a cache may still grow to an equal share, and those above theirs shrink at their next tidy. So
 * the total stays within about twice the budget, apart from small bins. */
#pragma once

#include "cache/cache.h"

/* A bin may always grow to this size, so that small blocks stay fast however many threads there
 * are. */
#define ASSURED_BIN_BYTES (TUNED(16, 1) * KIB)

bool wr_budget_is_spent(void);

/* These are for whoever has the cache BUSY or TAKING. */
bool wr_budget_grow(struct cache *cache, size_t bin_bytes, size_t bytes);
void wr_budget_shrink(struct cache *cache, size_t bytes);
bool wr_budget_is_exceeded_by(const struct cache *cache);

/* How many of `want` blocks of this size a refill may take from the spans; at least one. */
size_t wr_budget_refill(size_t want, size_t block_bytes);
