/* The thread cache: for each size class a bin, which is a stack of pointers to free blocks. The
 * fast paths here use no atomic read-modify-write, and never touch a block.
 *
 * A bin's `top` moves between its `floor` and its `limit`. Any thread may close a bin by setting
 * the two so that both checks fail; the owner's slow path opens it again. While the owner is in a
 * fast path, `top` reads MARKED. Those two facts let another thread collect the cache: see
 * cache/collect.c. */
#pragma once

#include "platform/stack.h"
#include "span/size_class.h"

enum { MAX_TABLED_SIZE = 1024 };

#define MARKED 0
#define CLOSED_FLOOR UINT64_MAX
#define CLOSED_LIMIT 0

/* The top of a bin that has no array. Anything but MARKED would do. */
#define NO_ARRAY 8

/* A limit below this is no address, so the fast path fails. It is the bin's capacity in bytes, for
 * cache_push_screened(). */
#define SCREENED_LIMITS ((uint64_t)1 << 16)

/* No block has class 0, so that bin is the outbox: other homes' blocks of any class, on their way
 * back. Its floor stays closed, and its limit screened. */
enum { OUTBOX = 0 };

/* How a bin is sized. Only for whoever has the cache BUSY or TAKING. */
struct bin {
    uint16_t capacity; /* blocks; 0 while there is no array */
    uint16_t room;     /* the capacity that the array allows */
    uint8_t shard;     /* for wr_remote_receive() */
    uint8_t last_miss; /* enum miss */
    uint8_t streak;    /* misses of that kind since the other */
    bool used : 1;     /* since the last tidy */
    bool missed : 1;   /* likewise */
};

/* How a bin keeps to its own home: see cache/homing.h. */
struct homing {
    shared_word in_outbox; /* blocks of this class; the census reads it */
    uint32_t home;         /* where it refills from: `own_home`, or the commons */
    uint32_t own_home;     /* 0 until it has one, which it then keeps */
    uint16_t drawn;        /* blocks that this thread has taken, less those that it sent back */
    bool unsorted;         /* it may hold other homes' blocks, so its floor stays closed */
};

/* What the bins of a cache have in common there. */
struct tenancy {
    uint64_t thread;   /* the `owner` that this is about */
    uint64_t since_ms; /* when the thread got the cache */
    uint32_t drawn;    /* blocks that it has taken in all */
    uint32_t to_screen;
    bool is_busy; /* this thread or an earlier one has shown that homes pay */
    bool wants_homes;
};

/* Caches are records of the table wr_caches, so any thread may always read and close one. */
struct cache {
    OWN_LINE struct stack_link link; /* in the pool of caches that no thread has */
    shared_word pooled;              /* see cache/pool.h */
    shared_word state;               /* see cache/owner.h */
    shared_word owner;               /* likewise; 0 in the pool */
    shared_word owner_mark;          /* likewise */
    size_t index;                    /* constant */

    /* Only for whoever has the cache BUSY or TAKING. */
    uint64_t epoch;             /* of the last tidy */
    shared_word capacity_bytes; /* of all the bins together; collectors read it */
    size_t arena_used;          /* slots */
    size_t arena_charged;       /* bytes */

    OWN_LINE shared_word top[CLASS_COUNT]; /* written by the owner alone */
    shared_word floor[CLASS_COUNT];
    shared_word limit[CLASS_COUNT];
    /* Constant. A copy in each cache is an instruction nearer than a global table. */
    uint8_t class_of_size[MAX_TABLED_SIZE + 1];

    shared_word base[CLASS_COUNT]; /* each bin's first slot, or NO_ARRAY; written like `bins` */
    struct bin bins[CLASS_COUNT];
    /* Written like `bins`, and by the owner while it has an open bin marked. */
    struct tenancy tenancy;
    struct homing homing[LAST_HOMED_CLASS + 1];
    void *arena[]; /* the bins' arrays, each after one slot that stays NULL */
};
FILLS_WHOLE_LINES(struct cache);

/* A thread without a cache of its own has this one. It is all zero, and so closed, for ever. */
extern HIDDEN struct cache wr_no_cache;
extern HIDDEN THREAD_LOCAL struct cache *wr_thread_cache;

/* Each store of a real value to `top` is a release, which pairs with the acquire in
 * wr_cache_read_tops(). */

/* Hiding the index keeps the compiler from spending instructions on an address that each load and
 * store can form for nothing. */
ALWAYS_INLINE shared_word *top_of(struct cache *cache, size_t *size_class)
{
    HIDE_VALUE(*size_class);
    return &cache->top[*size_class];
}

ALWAYS_INLINE uint64_t bin_mark(struct cache *cache, size_t *size_class)
{
    uint64_t top = shared_peek(top_of(cache, size_class));
    shared_store(top_of(cache, size_class), MARKED, relaxed);
    return top;
}

ALWAYS_INLINE bool bin_unmark(struct cache *cache, size_t size_class, uint64_t top, bool result)
{
    shared_store(top_of(cache, &size_class), top, release);
    return result;
}

ALWAYS_INLINE bool cache_pop(struct cache *cache, size_t size_class, void **block)
{
    uint64_t top = bin_mark(cache, &size_class);
    if (unlikely(top <= shared_peek(&cache->floor[size_class])))
        return bin_unmark(cache, size_class, top, false);
    top -= sizeof(void *);
    HIDE_VALUE(top);
    *block = *(void **)top;
    HIDE_VALUE(*block);
    return bin_unmark(cache, size_class, top, true);
}

/* Also fails if the block is on top already, which the slow path reports. */
ALWAYS_INLINE bool cache_push(struct cache *cache, size_t size_class, void *block)
{
    uint64_t top = bin_mark(cache, &size_class);
    if (unlikely(top >= shared_peek(&cache->limit[size_class]) || ((void **)top)[-1] == block))
        return bin_unmark(cache, size_class, top, false);
    *(void **)top = block;
    return bin_unmark(cache, size_class, top + sizeof(void *), true);
}

/* True if the bin is open and the block is not the one that was freed last. */
ALWAYS_INLINE bool cache_is_open_for(struct cache *cache, size_t size_class, const void *block)
{
    uint64_t top = bin_mark(cache, &size_class);
    /* The floor, so that the profiler sees every realloc. It is 0 in wr_no_cache.  */
    bool open = (int64_t)shared_peek(&cache->floor[size_class]) > 0;
    return bin_unmark(cache, size_class, top, open && ((void **)top)[-1] != block);
}

/* While the profiler runs, floors stay closed so that it sees every allocation. This pop goes by
 * the limit instead. */
static inline bool cache_pop_watched(struct cache *cache, size_t size_class, void **block)
{
    uint64_t top = bin_mark(cache, &size_class);
    if (shared_peek(&cache->limit[size_class]) == CLOSED_LIMIT || !((void **)top)[-1])
        return bin_unmark(cache, size_class, top, false);
    *block = ((void **)top)[-1];
    return bin_unmark(cache, size_class, top - sizeof(void *), true);
}

/* These three are for whoever has the cache BUSY. */
static inline void **base_of(const struct cache *cache, size_t size_class)
{
    return (void **)shared_load(&cache->base[size_class], relaxed);
}

static inline size_t count_of(const struct cache *cache, size_t size_class)
{
    uint64_t top = shared_load(&cache->top[size_class], relaxed);
    return (top - (uintptr_t)base_of(cache, size_class)) / sizeof(void *);
}

static inline void set_count(struct cache *cache, size_t size_class, size_t count)
{
    shared_store(&cache->top[size_class], (uintptr_t)(base_of(cache, size_class) + count), relaxed);
}

static inline size_t capacity_of(const struct cache *cache)
{
    return shared_load(&cache->capacity_bytes, relaxed);
}

static inline void bin_close(struct cache *cache, size_t size_class)
{
    shared_store(&cache->floor[size_class], CLOSED_FLOOR, relaxed);
    shared_store(&cache->limit[size_class], CLOSED_LIMIT, relaxed);
}

static inline void cache_close(struct cache *cache)
{
    for (size_t size_class = 0; size_class < CLASS_COUNT; size_class++)
        bin_close(cache, size_class);
}
