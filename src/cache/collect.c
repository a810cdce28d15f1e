/* The owner's fast path marks a top and then loads a bound; the collector stores closed bounds
 * and then loads the tops. One must see the other, yet the owner has no fence between its two
 * steps. membarrier supplies it: after the call, each fast path has either shown its mark (or
 * finished), or will find its bin closed and go to the slow path, where `state` decides who has the
 * cache.
 *
 * So tops that are read after the barrier, none of them marked, are final for as long as `state`
 * stays CLOSED. A collector that is late only closes bins that the owner has just opened, which
 * costs one slow path each. */
#include "cache/collect.h"

#include "cache/bin.h"
#include "cache/owner.h"
#include "cache/shelf.h"
#include "platform/os.h"

static THREAD_LOCAL bool needs_help;

size_t wr_cache_groups(void)
{
    return (table_count(&wr_caches) + CACHES_PER_GROUP - 1) / CACHES_PER_GROUP;
}

/* Returns the state if the cache is CLOSED and to be emptied on this visit; else 0. */
static uint64_t close_if_open(struct cache *cache, struct collection *collection)
{
    /* Acquire: pairs with the release in leave(), so the bins are closed after they were opened. */
    uint64_t state = shared_load(&cache->state, acquire);
    if (phase_of(state) == CLOSED) return state;
    if (phase_of(state) == UNUSED || phase_of(state) == EMPTIED || collection->only_closed)
        return 0;
    if (phase_of(state) == OPEN) {
        cache_close(cache);
        uint64_t closed = with_phase(state, CLOSED);
        /* Release: pairs with the acquire above, in another collector, and the one in try_enter().
         */
        if (shared_cas(&cache->state, &state, closed, release) && collection->at_once)
            return closed;
    } else if (phase_of(state) == BUSY && wr_cache_is_from_before_fork(cache)) {
        wr_cache_reap(cache);
    } else if (phase_of(state) != BUSY && !collection->at_once) {
        return 0; /* another collector has it */
    }
    collection->pending = true;
    return 0;
}

/* A cache in the pool has no fast paths: whoever adopts it finds every bin closed. */
static bool needs_barrier(const struct cache *cache)
{
    /* Acquire: pairs with the release in disown(). */
    return cache != wr_thread_cache && shared_load(&cache->owner, acquire) != 0;
}

static void finish(struct cache *cache, uint64_t taking)
{
    /* Release: hands the empty bins to the acquire in try_enter(). Acquire: pairs with abandon().
     */
    uint64_t found = shared_swap(&cache->state, with_phase(taking, EMPTIED), acq_rel);
    if (phase_of(found) == ABANDONED) wr_cache_to_pool(cache);
}

static void take(struct cache *cache, uint64_t closed, struct collection *collection)
{
    uint64_t taking = with_phase(closed, TAKING);
    if (!wr_cache_is_marked(cache) && shared_cas(&cache->state, &closed, taking, relaxed)) {
        collection->blocks += wr_cache_empty(cache);
        finish(cache, taking);
    } else {
        collection->pending = true;
    }
}

void wr_collect_group(size_t group, struct collection *collection)
{
    size_t first = group * CACHES_PER_GROUP, count = table_count(&wr_caches);
    uint64_t closed[CACHES_PER_GROUP] = {0};
    bool any_owned = false;
    for (size_t i = 0; i < CACHES_PER_GROUP && first + i < count; i++) {
        struct cache *cache = cache_at(first + i);
        if (!collection->at_once && wr_cache_is_spared(cache, wr_cache_epoch())) continue;
        if (collection->heap_key && !wr_shelves_bytes(cache, collection->heap_key)) continue;
        uint64_t state = close_if_open(cache, collection);
        if (!state) continue;
        if (needs_barrier(cache)) {
            closed[i] = state;
            any_owned = true;
        } else {
            take(cache, state, collection);
        }
    }
    if (!any_owned) return;

    bool fenced = wr_os_barrier_all_threads();
    needs_help |= !wr_os_may_call_kernel();
    for (size_t i = 0; i < CACHES_PER_GROUP; i++) {
        if (!closed[i]) continue;
        struct cache *cache = cache_at(first + i);
        wr_cache_reap(cache);
        if (fenced || !needs_barrier(cache)) take(cache, closed[i], collection);
    }
}

void wr_collect_own(void)
{
    struct collection collection = {.at_once = true};
    uint64_t closed = has_cache() ? close_if_open(wr_thread_cache, &collection) : 0;
    if (closed) take(wr_thread_cache, closed, &collection);
}

bool wr_collect_needs_help(void)
{
    bool needed = needs_help;
    needs_help = false;
    return needed;
}

void wr_collect_closed(void)
{
    for (size_t group = 0, count = wr_cache_groups(); group < count; group++)
        wr_collect_group(group, &(struct collection){.at_once = true, .only_closed = true});
}

void wr_collect_orphans(void)
{
    for (size_t index = 0, count = table_count(&wr_caches); index < count; index++)
        wr_cache_reap(cache_at(index));
}
