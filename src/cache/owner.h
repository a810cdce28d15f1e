/* Who may use a cache. Its `state` is a phase and a generation:
 *
 *   from                    by          to
 *   UNUSED                  creator     EMPTIED
 *   OPEN, CLOSED, EMPTIED   owner       BUSY, with a new generation: a slow path begins
 *   BUSY                    owner       OPEN, or CLOSED when the thread ends
 *   OPEN                    collector   CLOSED, once it has closed every bin
 *   CLOSED                  collector   TAKING, once it knows that no fast path is under way
 *   TAKING                  collector   EMPTIED
 *   TAKING                  owner       ABANDONED, when the thread starts or ends: it never waits
 *   ABANDONED               collector   EMPTIED, and into the pool
 *   OPEN, BUSY, CLOSED      reaper      UNUSED for good, if fork() cut its owner off in mid-step
 *   BUSY                    owner       UNUSED for good, if a signal handler ends it in mid-step
 *
 * ABA: a collector's CAS fails if the owner has been in a slow path since the collector looked.
 *
 * An owner that finds its cache TAKING works on the spans for that call. It keeps the cache all its
 * life, since a signal handler cannot tell whether it has interrupted a fast path on it.
 *
 * When a thread ends, its cache goes into the pool with the blocks still in it, so that the next
 * thread starts warm. Until then it is collected like any other idle cache. */
#pragma once

#include "cache/pool.h"

enum phase { UNUSED, OPEN, BUSY, CLOSED, TAKING, ABANDONED, EMPTIED };
enum { PHASE_MASK = 7 };

/* What a cache costs before its arena grows. */
#define CACHE_CHARGE (8 * KIB)
_Static_assert(sizeof(struct cache) < CACHE_CHARGE, "an idle thread costs two small pages");

static inline enum phase phase_of(uint64_t state)
{
    return (enum phase)(state & PHASE_MASK);
}

static inline uint64_t with_phase(uint64_t state, enum phase phase)
{
    return (state & ~(uint64_t)PHASE_MASK) | phase;
}

static inline bool has_cache(void)
{
    return wr_thread_cache != &wr_no_cache;
}

/* Gives the calling thread a cache. False if there is no memory for one, if the thread has
 * renounced it, or in a signal handler that has interrupted this call. `freed`: see cache/pool.h.
 */
bool wr_cache_attach(const void *freed);

/* Gives up the thread's cache, if it has one, and renounces any other. */
void wr_cache_detach(void);
bool wr_cache_is_renounced(void);

/* Brackets a slow path. NULL if the thread has no cache, or cannot use it just now. */
struct cache *wr_cache_enter(void);
void wr_cache_leave(struct cache *cache);

/* Whether the owner is in a fast path. */
bool wr_cache_is_marked(const struct cache *cache);

/* Moves a cache to the pool if its thread is gone without a word: one whose first call came after
 * its last destructor, or one that fork() left behind. May cost a futex call. */
void wr_cache_reap(struct cache *cache);

bool wr_cache_is_from_before_fork(const struct cache *cache);

/* For the thread that forked, in the child. */
void wr_cache_after_fork(void);

/* How many threads have a cache. */
size_t wr_cache_threads(void);
