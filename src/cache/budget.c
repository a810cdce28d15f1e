#include "cache/budget.h"

#include "cache/owner.h"
#include "page/account.h"
#include "platform/options.h"
#include "remote/remote.h"

/* Threads that take turns on a CPU share its part. Bins are about half full on average. */
#define BUDGET_PER_CPU (TUNED(8, 2) * MIB)

/* The shared total moves in these steps, so that most changes of capacity do not touch it. */
#define BUDGET_STEP (64 * KIB)

/* Any thread. */
static struct {
    OWN_LINE shared_word bytes;
} granted;

static bool is_over(size_t capacity_bytes)
{
    size_t budget = BUDGET_PER_CPU * wr_remote_cpus() + account_held() / 4,
           limit = option(OPTION_LIMIT);
    if (limit) budget = min_size(budget, limit / 8);
    return shared_load(&granted.bytes, relaxed) > budget &&
           capacity_bytes > budget / max_size(wr_cache_threads(), 1);
}

static void set_capacity(struct cache *cache, size_t bytes)
{
    size_t change = round_down(bytes, BUDGET_STEP) - round_down(cache->capacity_bytes, BUDGET_STEP);
    if (change) shared_add(&granted.bytes, change, relaxed);
    cache->capacity_bytes = bytes;
}

bool wr_budget_grow(struct cache *cache, size_t bin_bytes, size_t bytes)
{
    size_t wanted = cache->capacity_bytes + bytes;
    if (bin_bytes + bytes > ASSURED_BIN_BYTES && is_over(wanted)) return false;
    set_capacity(cache, wanted);
    return true;
}

void wr_budget_shrink(struct cache *cache, size_t bytes)
{
    set_capacity(cache, cache->capacity_bytes - bytes);
}

bool wr_budget_is_exceeded_by(const struct cache *cache)
{
    return is_over(cache->capacity_bytes);
}
