#include "cache/budget.h"

#include "cache/owner.h"
#include "config/options.h"
#include "page/account.h"
#include "remote/remote.h"

/* Threads that take turns on a CPU share its part. Bins are about half full on average. */
#define BUDGET_PER_CPU (TUNED(8, 2) * MIB)

/* The budget grows by a share of the heap, and never passes a share of the limit. */
enum { HEAP_SHARE = 4, LIMIT_SHARE = 8 };

/* What bins have taken when the limit is reached can serve no other class, so refills shrink with
 * the room that is left: all bins together may take a share of it. */
enum { ROOM_SHARE = 4 };
#define MIN_REFILL_BYTES (4 * KIB)

/* The shared total moves in these steps, so that most changes of capacity do not touch it. */
#define BUDGET_STEP (64 * KIB)

/* Any thread. */
static struct {
    OWN_LINE shared_word bytes;
} granted;

static size_t budget_bytes(void)
{
    size_t budget = BUDGET_PER_CPU * wr_remote_cpus() + account_held() / HEAP_SHARE,
           limit = option(OPTION_LIMIT);
    return limit ? min_size(budget, limit / LIMIT_SHARE) : budget;
}

bool wr_budget_is_spent(void)
{
    return shared_load(&granted.bytes, relaxed) > budget_bytes();
}

static bool is_over(size_t capacity_bytes)
{
    return wr_budget_is_spent() &&
           capacity_bytes > budget_bytes() / max_size(wr_cache_threads(), 1);
}

static void set_capacity(struct cache *cache, size_t bytes)
{
    size_t change = round_down(bytes, BUDGET_STEP) - round_down(capacity_of(cache), BUDGET_STEP);
    if (change) shared_add(&granted.bytes, change, relaxed);
    shared_store(&cache->capacity_bytes, bytes, relaxed);
}

bool wr_budget_grow(struct cache *cache, size_t bin_bytes, size_t bytes)
{
    size_t wanted = capacity_of(cache) + bytes;
    if (bin_bytes + bytes > ASSURED_BIN_BYTES && is_over(wanted)) return false;
    set_capacity(cache, wanted);
    return true;
}

void wr_budget_shrink(struct cache *cache, size_t bytes)
{
    set_capacity(cache, capacity_of(cache) - bytes);
}

bool wr_budget_is_exceeded_by(const struct cache *cache)
{
    return is_over(capacity_of(cache));
}

size_t wr_budget_refill(size_t want, size_t block_bytes)
{
    size_t limit = option(OPTION_LIMIT);
    if (!limit) return want;
    size_t room = limit - min_size(limit, account_held());
    size_t bytes = room / ROOM_SHARE / (max_size(wr_cache_threads(), 1) * CLASS_COUNT);
    return clamp_size(max_size(bytes, MIN_REFILL_BYTES) / block_bytes, 1, want);
}
