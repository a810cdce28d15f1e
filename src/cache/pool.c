#include "cache/pool.h"

#include "span/home.h"

enum { AVAILABLE = 1, LISTED = 2 };

/* Any thread, as threads start and end. */
static struct {
    OWN_LINE struct stack caches;
} pool;

void wr_cache_to_pool(struct cache *cache)
{
    /* Release: hands the cache to the acquires in take_named() and take_latest().
     * Acquire: pairs with take_latest(), whose pop was the last use of the link. */
    if (!(shared_swap(&cache->pooled, AVAILABLE | LISTED, acq_rel) & LISTED))
        stack_push(&pool.caches, &wr_caches, cache->index, STACK_UNBOUNDED);
}

static struct cache *take_named(size_t index)
{
    struct cache *cache = cache_at(index);
    uint64_t pooled = AVAILABLE | LISTED;
    return shared_cas(&cache->pooled, &pooled, LISTED, acquire) ? cache : NULL;
}

/* Each further turn has removed a cache that another thread took by name. */
static struct cache *take_latest(void)
{
    for (size_t index; (index = stack_pop(&pool.caches, &wr_caches)) != STACK_NONE;)
        if (shared_swap(&cache_at(index)->pooled, 0, acq_rel) & AVAILABLE) return cache_at(index);
    return NULL;
}

struct cache *wr_cache_from_pool(const void *freed)
{
    unsigned home = freed ? home_of_block(freed) : 0;
    size_t index = is_commons(home) || is_named_home(home) ? SIZE_MAX : wr_home_owner(home);
    struct cache *cache = index < table_count(&wr_caches) ? take_named(index) : NULL;
    return cache ? cache : take_latest();
}
