#include "cache/owner.h"

#include "page/account.h"
#include "platform/os.h"

/* An `owner` word: the thread's id (0 if it must never be judged gone), how many forks came before
 * it, and a ticket that is never 0 and keeps a reused id from looking like the same owner. */
enum { THREAD_ID_BITS = 22, FORK_BITS = 12, TICKET_SHIFT = THREAD_ID_BITS + FORK_BITS };

/* Caches checked for a vanished owner whenever a new one is about to be made. With two, such caches
 * are found faster than they can appear. */
enum { REAPS_PER_CREATION = 2 };

struct cache wr_no_cache;
THREAD_LOCAL struct cache *wr_thread_cache = &wr_no_cache;
struct table wr_caches = {.record_bytes = CACHE_BYTES, .first_shift = 1};

/* Any thread, as threads start and end. */
static struct {
    OWN_LINE struct stack pool;
    shared_word threads;
    shared_word tickets;
    shared_word reap_cursor;
    /* The process that the thread ids are of. It differs from getpid() after vfork(), after a raw
     * clone(), and in fork handlers that run before weir's. */
    shared_word process_id;
    shared_word forks;
} owners;

static uint32_t thread_id_of(uint64_t owner)
{
    return (uint32_t)(owner & bit_range(0, THREAD_ID_BITS));
}

static uint64_t fork_field(void)
{
    return shared_load(&owners.forks, relaxed) << THREAD_ID_BITS &
           bit_range(THREAD_ID_BITS, FORK_BITS);
}

static bool is_from_before_fork(uint64_t owner)
{
    return (owner & bit_range(THREAD_ID_BITS, FORK_BITS)) != fork_field();
}

bool wr_cache_in_known_process(void)
{
    /* Acquire: pairs with the release in wr_cache_after_fork(). */
    uint64_t current = wr_os_process_id(), known = shared_load(&owners.process_id, acquire);
    if (known == 0 && shared_cas(&owners.process_id, &known, current, relaxed)) return true;
    return known == current;
}

static void own(struct cache *cache)
{
    uint64_t ticket = shared_add(&owners.tickets, 2, relaxed) + 1;
    uint64_t id = wr_cache_in_known_process() ? wr_os_thread_id() : 0;
    if (id >> THREAD_ID_BITS) id = 0;
    shared_store(&cache->owner, ticket << TICKET_SHIFT | fork_field() | id, relaxed);
    shared_add(&owners.threads, 1, relaxed);
    wr_thread_cache = cache;
}

static void count_out(uint64_t owner)
{
    if (!is_from_before_fork(owner)) shared_sub(&owners.threads, 1, relaxed);
}

static void disown(struct cache *cache)
{
    wr_thread_cache = &wr_no_cache;
    /* Release: pairs with the acquire in needs_barrier(); the last fast path comes before it. */
    count_out(shared_swap(&cache->owner, 0, release));
}

void wr_cache_to_pool(struct cache *cache)
{
    stack_push(&owners.pool, &wr_caches, cache->index, STACK_UNBOUNDED);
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
    for (size_t size_class = 0; size_class < CLASS_COUNT; size_class++) {
        shared_store(&cache->top[size_class], NO_ARRAY, relaxed);
        shared_store(&cache->base[size_class], NO_ARRAY, relaxed);
    }
    for (unsigned size_class = 1; size_class <= LAST_HOMED_CLASS; size_class++)
        cache->homing[size_class].home = size_class;
    cache_close(cache);
    /* Release: publishes the constants to the acquires on `state` in cache/collect.c and below. */
    shared_store(&cache->state, EMPTIED, release);
    return cache;
}

bool wr_cache_attach(void)
{
    size_t index = stack_pop(&owners.pool, &wr_caches), count = table_count(&wr_caches);
    if (index == STACK_NONE && count > 0) {
        for (int i = 0; i < REAPS_PER_CREATION; i++)
            wr_cache_reap(cache_at(shared_add(&owners.reap_cursor, 1, relaxed) % count));
        index = stack_pop(&owners.pool, &wr_caches);
    }
    struct cache *cache = index == STACK_NONE ? create() : cache_at(index);
    if (cache) own(cache);
    return cache != NULL;
}

/* Leaves a cache to the collector that is emptying it. */
static void abandon(struct cache *cache, uint64_t state)
{
    disown(cache);
    /* Release: pairs with the acquire in finish(), whose caller then puts it in the pool. If the
     * collector has finished first, that falls to this thread. */
    if (!shared_cas(&cache->state, &state, with_phase(state, ABANDONED), release))
        wr_cache_to_pool(cache);
}

/* Afterwards the cache is BUSY, or the thread has none. */
static bool try_enter(struct cache *cache)
{
    uint64_t state = shared_load(&cache->state, relaxed);
    /* A failed CAS means that a collector moved on, which it can do only three times.
     * Acquire: pairs with the releases in wr_cache_leave() and in the collector's finish(). */
    do {
        ASSERT(phase_of(state) != BUSY && phase_of(state) != UNUSED);
        if (phase_of(state) == TAKING) {
            abandon(cache, state);
            return false;
        }
    } while (!shared_cas(&cache->state, &state, with_phase(state + PHASE_MASK + 1, BUSY), acquire));

    if (phase_of(state) == EMPTIED)
        for (size_t size_class = 0; size_class < CLASS_COUNT; size_class++)
            shared_store(&cache->top[size_class], NO_ARRAY, relaxed);
    return true;
}

struct cache *wr_cache_enter(void)
{
    /* Each failure means that a collector has got on with another cache, and a new cache cannot be
     * collected before its first slow path. */
    while (has_cache()) {
        if (try_enter(wr_thread_cache)) return wr_thread_cache;
        wr_cache_attach();
    }
    return NULL;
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
    struct cache *cache = wr_thread_cache;
    if (!has_cache() || !try_enter(cache)) return;
    cache_close(cache);
    leave(cache, CLOSED);
    disown(cache);
    wr_cache_to_pool(cache);
}

bool wr_cache_read_tops(const struct cache *cache, uint64_t *tops)
{
    for (size_t size_class = 0; size_class < CLASS_COUNT; size_class++) {
        /* Acquire: pairs with the release in bin_unmark(). */
        tops[size_class] = shared_load(&cache->top[size_class], acquire);
        if (tops[size_class] == MARKED) return false;
    }
    return true;
}

static bool is_gone(uint64_t owner)
{
    return thread_id_of(owner) != 0 && wr_cache_in_known_process() &&
           (is_from_before_fork(owner) || wr_os_thread_is_gone(thread_id_of(owner)));
}

void wr_cache_reap(struct cache *cache)
{
    uint64_t owner = shared_load(&cache->owner, relaxed), tops[CLASS_COUNT];
    /* The CAS picks one reaper, and fails if the thread said goodbye after all. */
    if (!is_gone(owner) || !shared_cas(&cache->owner, &owner, 0, relaxed)) return;
    count_out(owner);

    /* Acquire: pairs with the release in leave(). A failed CAS means that a collector moved on. */
    uint64_t state = shared_load(&cache->state, acquire);
    bool whole = wr_cache_read_tops(cache, tops) && phase_of(state) != BUSY;
    if (whole) cache_close(cache);
    while (phase_of(state) == OPEN || phase_of(state) == BUSY ||
           (phase_of(state) == CLOSED && !whole))
        if (shared_cas(&cache->state, &state, with_phase(state, whole ? CLOSED : UNUSED), acq_rel))
            break;
    if (whole) wr_cache_to_pool(cache);
}

bool wr_cache_is_from_before_fork(const struct cache *cache)
{
    return is_from_before_fork(shared_load(&cache->owner, relaxed));
}

void wr_cache_after_fork(void)
{
    /* An earlier fork handler may have started threads. They judge nobody until `process_id` is
     * theirs, and so this thread's cache is first marked as never to be judged. */
    if (has_cache()) shared_and(&wr_thread_cache->owner, ~bit_range(0, THREAD_ID_BITS), relaxed);
    shared_add(&owners.forks, 1, relaxed);
    shared_store(&owners.threads, 0, relaxed);
    /* Release: pairs with the acquire in wr_cache_in_known_process(). */
    shared_store(&owners.process_id, wr_os_process_id(), release);
    if (has_cache()) own(wr_thread_cache);
}

size_t wr_cache_threads(void)
{
    return shared_load(&owners.threads, relaxed);
}
