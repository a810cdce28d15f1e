/* Shelves: a thread's free blocks of named heaps. A shelf is to one heap and size class what a bin
 * is to a class of the default heap, but there may be any number of those pairs, so a key picks
 * among a fixed number of shelves, and a newcomer turns out the one that was there.
 *
 * Together they count as one more bin, SHELVES, whose top only ever gets marked, and whose limit is
 * their address while it is open. So they are closed, collected and kept from signal handlers
 * exactly as the others are.
 *
 * The end of a heap touches no other thread's shelves. Nothing asks for its key again, and whoever
 * empties the shelf learns from the record whether to return the blocks or forget them. */
#pragma once

#include "cache/cache.h"
#include "span/deed.h"

enum { SHELF_COUNT = TUNED(128, 4), SHELF_SLOTS = 124 };

/* Written like a cache's `bins`, and by the owner while it has SHELVES marked and open. */
struct shelf {
    shared_word key; /* a heap's plus a size class, or 0; it is a reference to the record */
    shared_word count;
    size_t capacity;
    bool ran_full;            /* at its latest miss */
    void *slots[SHELF_SLOTS]; /* the first stays NULL */
};

#define SHELVES_BYTES (SHELF_COUNT * sizeof(struct shelf))
_Static_assert(sizeof(struct shelf) == KIB, "a shelf is found with one shift");

/* They are charged as they are used, by the smallest kernel page. */
#define SHELF_PAGE_BYTES (4 * KIB)
_Static_assert(SHELVES_BYTES / SHELF_PAGE_BYTES <= 64, "a word has a bit for each page");

/* The shelves are followed by this many zeros, which as a cache have every bin closed. */
#define CLOSED_CACHE_BYTES offsetof(struct cache, base)

/* The handle of the calling thread's current heap, or 0. */
extern HIDDEN THREAD_LOCAL uint64_t wr_current_heap;

/* Sets that, and returns what it was. */
uint64_t wr_shelves_set_current(uint64_t handle);

/* Comes after any change to the thread's cache or its current heap. */
void wr_shelves_direct_malloc(void);

/* These are for a visitor of the heap that has its cache BUSY, with SHELVES closed. Both work on
 * the spans if `cache` is NULL. Otherwise they are like wr_cache_alloc() and wr_cache_free(). */
void *wr_shelf_alloc(struct cache *cache, struct named *heap, unsigned size_class, bool *zero);
const char *wr_shelf_free(struct cache *cache, struct named *heap, unsigned size_class,
                          void *block);

/* For whoever has the cache BUSY or TAKING. The first empties the shelves of one heap's key, or all
 * for 0, and says how many blocks that was. The second then gives their memory back. */
size_t wr_shelves_empty(struct cache *cache, uint32_t key);
void wr_shelves_purge(struct cache *cache);

/* How many bytes of a heap's blocks the cache had a moment ago. For any thread. */
size_t wr_shelves_bytes(const struct cache *cache, uint32_t key);

/* NULL until the cache has needed any. Acquire: pairs with wr_os_install_records(). */
static inline struct shelf *shelves_of(const struct cache *cache)
{
    return (struct shelf *)shared_load(&cache->shelves, acquire);
}

/* ---- The fast paths ----
 * All of a thread's shelves have one top, so subtracting the mark would make each call wait for the
 * one before. That top has only one value at rest, and the mark can be a plain store. */

ALWAYS_INLINE bool shelves_mark(struct cache *cache)
{
    if (unlikely(shared_peek(&cache->top[SHELVES]) != NO_ARRAY + MARK)) return false;
    shared_store(&cache->top[SHELVES], NO_ARRAY, relaxed);
    SIGNAL_FENCE();
    return true;
}

ALWAYS_INLINE bool shelves_unmark(struct cache *cache, bool result)
{
    /* Release: pairs with the acquire in wr_cache_is_marked(). */
    shared_store(&cache->top[SHELVES], NO_ARRAY + MARK, release);
    return result;
}

/* False unless the shelves are open, and one has this key. */
ALWAYS_INLINE bool find_shelf(const struct cache *cache, uint32_t key, struct shelf **shelf)
{
    uint64_t shelves = shared_peek(&cache->limit[SHELVES]);
    *shelf = (struct shelf *)(shelves + key % SHELF_COUNT * sizeof **shelf);
    return likely(shelves != CLOSED_LIMIT) && likely(shared_peek(&(*shelf)->key) == key);
}

ALWAYS_INLINE bool shelf_pop(struct cache *cache, uint32_t key, void **block)
{
    struct shelf *shelf;
    if (!shelves_mark(cache)) return false;
    size_t count = find_shelf(cache, key, &shelf) ? shared_peek(&shelf->count) : 0;
    if (unlikely(count == 0)) return shelves_unmark(cache, false);
    *block = shelf->slots[count];
    shared_store(&shelf->count, count - 1, relaxed);
    return shelves_unmark(cache, true);
}

/* `entry` is read under the mark, so that no signal handler can give its key to another heap. A
 * shelf without a key has no capacity. */
ALWAYS_INLINE bool shelf_push(struct cache *cache, const shared_word *entry, void *block)
{
    struct shelf *shelf;
    if (!shelves_mark(cache)) return false;
    if (!find_shelf(cache, (uint32_t)shared_peek(entry), &shelf))
        return shelves_unmark(cache, false);
    size_t count = shared_peek(&shelf->count);
    if (unlikely(count >= shelf->capacity || shelf->slots[count] == block))
        return shelves_unmark(cache, false);
    shelf->slots[count + 1] = block;
    shared_store(&shelf->count, count + 1, relaxed);
    return shelves_unmark(cache, true);
}
