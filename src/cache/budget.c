#include "cache/budget.h"

#include "cache/owner.h"
#include "page/account.h"
#include "platform/options.h"

/* Bins are about half full on average, and idle ones are collected, so this is far more than the
 * caches really hold. */
#define BASE_BUDGET (TUNED(128, 8) * MIB)

/* The shared total moves in these steps, so that most changes of capacity do not touch it. */
#define BUDGET_STEP (64 * KIB)

/* Any thread. */
static struct {
    OWN_LINE shared_word bytes;
} granted;

static bool is_over(size_t capacity_bytes)
{
    size_t budget = BASE_BUDGET + account_held() / 4, limit = option(OPTION_LIMIT);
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

bool wr_budget_grow(struct cache *cache, size_t bytes)
{
    size_t wanted = cache->capacity_bytes + bytes;
    if (wanted > BUDGET_STEP && is_over(wanted)) return false;
    set_capacity(cache, wanted);
    return true;
}

void wr_budget_shrink(struct cache *cache, size_t bytes)
{
    set_capacity(cache, cache->capacity_bytes - bytes);
}

bool wr_budget_is_exceeded_by(const struct cache *cache)
{
    return cache->capacity_bytes > BUDGET_STEP && is_over(cache->capacity_bytes);
}
