#include "cache/owner.h"

#include "cache/shelf.h"
#include "page/account.h"
#include "platform/process.h"

/* An `owner` word: the process's generation and, above it, a ticket that keeps one owner from
 * looking like the next. `owner_mark` says which thread it is. */
enum { TICKET_SHIFT = 32 };

/* Caches checked for a vanished owner whenever a new one is about to be made. With two, such caches
 * are found faster than they can appear. */
enum { REAPS_PER_CREATION = 2 };

struct cache wr_no_cache = {.floor = {[0 ... LAST_CLASS] = {CLOSED_FLOOR}}};
THREAD_LOCAL struct cache *wr_thread_cache = &wr_no_cache, *wr_malloc_cache = &wr_no_cache;
struct table wr_caches = {.record_bytes = CACHE_BYTES, .first_shift = 0};

/* Any thread, as threads start and end. */
static struct {
    OWN_LINE shared_word tickets;
    shared_word reap_cursor;
} owners;

/* While this is not SETTLED, slow paths on this thread do without a cache. That is how a signal
 * handler keeps out of a cache that is changing hands. */
enum standing { SETTLED, ATTACHING, RENOUNCED };
static THREAD_LOCAL volatile enum standing standing;

static void set_standing(enum standing next)
{
    SIGNAL_FENCE();
    standing = next;
    SIGNAL_FENCE();
}

static bool is_from_before_fork(uint64_t owner)
{
    return (uint32_t)owner != wr_process_generation();
}

static void use_cache(struct cache *cache)
{
    wr_thread_cache = cache;
    wr_shelves_direct_malloc();
}

static void own(struct cache *cache)
{
    uint64_t ticket = shared_add(&owners.tickets, 1, relaxed);
    uint32_t generation = wr_process_generation();
    shared_store(&cache->owner_mark, wr_thread_mark(), relaxed);
    /* Release: publishes the mark to the acquire in wr_cache_reap(). */
    shared_store(&cache->owner, ticket << TICKET_SHIFT | generation, release);
    shared_add(wr_process_word(PROCESS_CACHE_OWNERS), 1, relaxed);
    use_cache(cache);
}

static void count_out(uint64_t owner)
{
    if (!is_from_before_fork(owner)) shared_sub(wr_process_word(PROCESS_CACHE_OWNERS), 1, relaxed);
}

static void disown(struct cache *cache)
{
    /* Release: pairs with the acquire in needs_barrier(); the last fast path comes before it. */
    count_out(shared_swap(&cache->owner, 0, release));
}

static struct cache *create(void)
{
    size_t index;
    if (!wr_account_records(CACHE_CHARGE)) return NULL;
    if (!wr_table_append(&wr_caches, &index)) {
        wr_account_records_freed(CACHE_CHARGE);
        return NULL;
    }
    struct cache *cache = cache_at(index);
    cache->index = index;
    for (size_t size = 0; size <= MAX_TABLED_SIZE; size++)
        cache->class_of_size[size] = (uint8_t)class_of_size(size);
    _Static_assert(NO_ARRAY == 0, "a new record's bins have no arrays");
    for (size_t bin = 0; bin < BIN_COUNT; bin++)
        shared_store(&cache->top[bin], NO_ARRAY + MARK, relaxed);
    cache_close(cache);
    /* Release: publishes the constants to the acquires on `state` in cache/collect.c and below. */
    shared_store(&cache->state, EMPTIED, release);
    return cache;
}

/* Leaves a cache without an owner to the collector that is emptying it. */
static void abandon(struct cache *cache, uint64_t state)
{
    /* Release: pairs with the acquire in finish(), whose caller then puts it in the pool. If the
     * collector has finished first, that falls to this thread. */
    if (!shared_cas(&cache->state, &state, with_phase(state, ABANDONED), release))
        wr_cache_to_pool(cache);
}

/* Passes over those that are being emptied, since a fork may have cut the collector off. Each
 * further turn follows a step of a collector's. */
static struct cache *take_from_pool(const void *freed)
{
    for (struct cache *cache; (cache = wr_cache_from_pool(freed));) {
        uint64_t state = shared_load(&cache->state, relaxed);
        if (phase_of(state) != TAKING) return cache;
        abandon(cache, state);
    }
    return NULL;
}

static struct cache *find_unowned(const void *freed)
{
    struct cache *cache = take_from_pool(freed);
    size_t count = table_count(&wr_caches);
    if (!cache && count > 0) {
        for (int i = 0; i < REAPS_PER_CREATION; i++)
            wr_cache_reap(cache_at(shared_add(&owners.reap_cursor, 1, relaxed) % count));
        cache = take_from_pool(NULL);
    }
    return cache ? cache : create();
}

bool wr_cache_attach(const void *freed)
{
    if (standing != SETTLED) return false;
    set_standing(ATTACHING);
    /* A signal handler may have got one just now. */
    struct cache *cache = has_cache() ? NULL : find_unowned(freed);
    if (cache) own(cache);
    set_standing(SETTLED);
    return has_cache();
}

/* Returns the state that it found. Unless that is TAKING or BUSY, the cache is now the caller's.
 * BUSY means that this is a signal handler, which has interrupted another call. */
static uint64_t try_enter(struct cache *cache)
{
    uint64_t state = shared_load(&cache->state, relaxed);
    /* A failed CAS means that a collector moved on, which it can do only three times, or that a
     * signal handler has finished a call.
     * Acquire: pairs with the releases in wr_cache_leave() and in the collector's finish(). */
    do {
        ASSERT(phase_of(state) != UNUSED);
        if (phase_of(state) == TAKING || phase_of(state) == BUSY) return state;
        /* The interrupted fast path would put its old top back. */
        if (phase_of(state) == EMPTIED && wr_cache_is_marked(cache)) return with_phase(state, BUSY);
    } while (!shared_cas(&cache->state, &state, with_phase(state + PHASE_MASK + 1, BUSY), acquire));

    if (phase_of(state) == EMPTIED)
        for (size_t size_class = 0; size_class < CLASS_COUNT; size_class++)
            shared_store(&cache->top[size_class], NO_ARRAY + MARK, relaxed);
    return state;
}

struct cache *wr_cache_enter(void)
{
    if (!has_cache() || standing != SETTLED) return NULL;
    struct cache *cache = wr_thread_cache;
    enum phase found = phase_of(try_enter(cache));
    return found == TAKING || found == BUSY ? NULL : cache;
}

static void leave(struct cache *cache, enum phase phase)
{
    /* Release: hands the bins to the acquires on `state` in try_enter() and cache/collect.c. */
    shared_store(&cache->state, with_phase(shared_load(&cache->state, relaxed), phase), release);
}

void wr_cache_leave(struct cache *cache)
{
    leave(cache, OPEN);
}

void wr_cache_detach(void)
{
    set_standing(RENOUNCED);
    if (!has_cache()) return;
    struct cache *cache = wr_thread_cache;
    use_cache(&wr_no_cache);
    uint64_t found = try_enter(cache);
    if (phase_of(found) == TAKING) {
        disown(cache);
        abandon(cache, found);
    } else if (phase_of(found) == BUSY || wr_cache_is_marked(cache)) {
        /* A signal handler has ended the thread in the middle of a call. */
        leave(cache, UNUSED);
        disown(cache);
    } else {
        cache_close(cache);
        leave(cache, CLOSED);
        disown(cache);
        wr_cache_to_pool(cache);
    }
}

bool wr_cache_is_renounced(void)
{
    return standing == RENOUNCED;
}

bool wr_cache_is_marked(const struct cache *cache)
{
    /* Acquire: pairs with the release in bin_unmark(). */
    for (size_t bin = 0; bin < BIN_COUNT; bin++)
        if (is_marked(shared_load(&cache->top[bin], acquire))) return true;
    return false;
}

static bool is_gone(const struct cache *cache, uint64_t owner)
{
    /* Where only a handler tells of a fork, an earlier handler may have started threads. */
    return owner && (wr_process_sees_every_fork() || !is_from_before_fork(owner)) &&
           wr_thread_is_gone(shared_load(&cache->owner_mark, relaxed), (uint32_t)owner);
}

void wr_cache_reap(struct cache *cache)
{
    /* Acquire: pairs with the release in own(). */
    uint64_t owner = shared_load(&cache->owner, acquire);
    /* The CAS picks one reaper, and fails if the thread said goodbye after all. */
    if (!is_gone(cache, owner) || !shared_cas(&cache->owner, &owner, 0, relaxed)) return;
    count_out(owner);

    /* Acquire: pairs with the release in leave(). A failed CAS means that a collector moved on. */
    uint64_t state = shared_load(&cache->state, acquire);
    bool whole = !wr_cache_is_marked(cache) && phase_of(state) != BUSY && phase_of(state) != UNUSED;
    if (whole) cache_close(cache);
    while (phase_of(state) == OPEN || phase_of(state) == BUSY ||
           (phase_of(state) == CLOSED && !whole))
        if (shared_cas(&cache->state, &state, with_phase(state, whole ? CLOSED : UNUSED), acq_rel))
            break;
    if (whole) wr_cache_to_pool(cache);
}

bool wr_cache_is_from_before_fork(const struct cache *cache)
{
    uint64_t owner = shared_load(&cache->owner, relaxed);
    return owner && is_from_before_fork(owner);
}

void wr_cache_after_fork(void)
{
    if (!has_cache() || standing != SETTLED) return;
    set_standing(ATTACHING);
    struct cache *cache = wr_thread_cache;
    /* A collector that the fork cut off will never finish. That cache stays closed, and nobody's.
     */
    if (phase_of(shared_load(&cache->state, relaxed)) == TAKING) {
        use_cache(&wr_no_cache);
        disown(cache);
    } else if (wr_cache_is_from_before_fork(cache)) {
        own(cache);
    }
    set_standing(SETTLED);
}

size_t wr_cache_threads(void)
{
    return shared_load(wr_process_word(PROCESS_CACHE_OWNERS), relaxed);
}
