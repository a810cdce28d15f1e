/* The thread cache: for each size class a bin, which is a stack of pointers to free blocks. The
 * fast paths here use no atomic read-modify-write, and never touch a block.
 *
 * A bin's `top` moves between its `floor` and its `limit`. All are offsets from the cache, and a
 * top at rest has MARK added to it. Any thread may close a bin by setting
 * the two so that both checks fail; the owner's slow path opens it again. While the owner is in a
 * fast path, `top` is marked: it lacks that. Those two facts let another thread collect the cache:
 * see cache/collect.c.
 *
 * They also let a signal handler allocate. A top that is marked twice is negative, and so below
 * any floor as a signed number and above any limit as an unsigned one. A slow path closes the
 * bin that it works on. A handler that meets either goes to the spans. */
#pragma once

#include "platform/stack.h"
#include "span/size_class.h"

enum { MAX_TABLED_SIZE = 1024 };

#define CLOSED_FLOOR INT64_MAX
#define CLOSED_LIMIT 0

/* Added to an open floor after wr_cache_watch(). Only a pop that overlooks it can then succeed. */
#define WATCHED ((uint64_t)1 << 62)

/* The top of a bin that has no array. */
#define NO_ARRAY 0

/* In no array, so the fast path fails. It leaves the bin open to push_screened(). */
#define SCREENED_LIMIT 1

/* No block has class 0, so that bin is the outbox: other homes' blocks of any class, on their way
 * back. Its floor stays closed, and its limit screened. */
enum { OUTBOX = 0 };

/* One more has only a top and bounds: see cache/shelf.h. */
enum { SHELVES = CLASS_COUNT, BIN_COUNT };

/* How a bin is sized. Only for whoever has the cache BUSY or TAKING. */
struct bin {
    uint16_t capacity;  /* blocks; 0 while there is no array */
    uint16_t room;      /* the capacity that the array allows */
    uint8_t shard;      /* for wr_remote_receive() */
    uint8_t last_miss;  /* enum miss */
    uint8_t streak;     /* misses of that kind since the other */
    bool used : 1;      /* since the last tidy */
    bool is_earned : 1; /* its size, likewise */
    uint8_t misses;     /* since then, or since it last grew */
};

/* How a bin keeps to its own home: see cache/homing.h. */
struct homing {
    shared_word in_outbox; /* blocks of this class; the census reads it */
    uint32_t home;         /* where it refills from: `own_home`, or the commons */
    uint32_t own_home;     /* 0 until it has one, which it then keeps */
    uint32_t limit;        /* the real one, while the bin's is SCREENED_LIMIT */
    uint16_t drawn;        /* blocks that this thread has taken, less those that it sent back */
    bool unsorted;         /* it may hold other homes' blocks, so its floor stays closed */
};

/* What the bins of a cache have in common there. */
struct tenancy {
    uint64_t thread;   /* the `owner` that this is about */
    uint64_t since_ms; /* when the thread got the cache */
    uint32_t drawn;    /* blocks that it has taken in all */
    uint32_t to_screen;
    uint32_t to_screen_then; /* after the last stranger */
    uint32_t own_frees;      /* screened since the outbox was last sent */
    bool was_mixed;          /* what it then had was for several homes */
    bool is_resigned;        /* to others' blocks, for this epoch */
    bool is_busy;            /* this thread or an earlier one has shown that homes pay */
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
    size_t arena_deep;          /* of those, in deep arrays */
    size_t arena_charged;       /* bytes */
    shared_word shelves;        /* set once; anyone reads it */
    uint64_t shelf_pages;       /* a bit for each that is charged; the others are empty */

    OWN_LINE shared_word top[BIN_COUNT]; /* written by the owner alone */
    shared_word floor[BIN_COUNT];
    shared_word limit[BIN_COUNT];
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

/* Room for the arrays of all bins until they are deep, and for deep ones of those that ask first.
 * Only what is used is touched. */
#define DEEP_ARRAYS_BYTES (TUNED(384, 1) * KIB)
#define CACHE_BYTES (TUNED(768, 64) * KIB)
#define TWIN_BYTES (4 * KIB) /* see cache/countdown.h */
#define ARENA_SLOTS ((CACHE_BYTES - TWIN_BYTES - sizeof(struct cache)) / sizeof(void *))

/* A thread without a cache of its own has this one. It is closed for ever, and its tops
 * mean nothing. */
extern HIDDEN struct cache wr_no_cache;
extern HIDDEN THREAD_LOCAL struct cache *wr_thread_cache;

/* What malloc pops from: the same, or one that is closed while a named heap is current. */
extern HIDDEN THREAD_LOCAL struct cache *wr_malloc_cache;

/* Each store of a real value to `top` is a release, which pairs with the acquire in
 * wr_cache_is_marked(). */

static inline bool is_marked(uint64_t top)
{
    return (int64_t)top < MARK;
}

static inline size_t offset_of_top(uint64_t top)
{
    return top & (MARK - 1);
}

ALWAYS_INLINE void **slot_at(const struct cache *cache, uint64_t offset)
{
    return (void **)((uintptr_t)cache + offset);
}

/* Gives the top's offset; a negative number in a signal handler that finds it marked. */
ALWAYS_INLINE uint64_t bin_mark(struct cache *cache, size_t size_class)
{
    return shared_mark(&cache->top[size_class]);
}

ALWAYS_INLINE bool bin_unmark(struct cache *cache, size_t size_class, uint64_t top, bool result)
{
    /* Or the compiler spends an instruction on an address that each access can form for nothing. */
    HIDE_VALUE(size_class);
    shared_store(&cache->top[size_class], top + MARK, release);
    return result;
}

/* `overlooked` is 0 or WATCHED. */
ALWAYS_INLINE bool cache_pop_overlooking(struct cache *cache, size_t size_class,
                                         uint64_t overlooked, void **block)
{
    uint64_t top = bin_mark(cache, size_class);
    if (unlikely((int64_t)top <= (int64_t)(shared_peek(&cache->floor[size_class]) & ~overlooked)))
        return bin_unmark(cache, size_class, top, false);
    *block = slot_at(cache, top)[-1];
    HIDE_VALUE(*block);
    return bin_unmark(cache, size_class, top - sizeof(void *), true);
}

ALWAYS_INLINE bool cache_pop(struct cache *cache, size_t size_class, void **block)
{
    return cache_pop_overlooking(cache, size_class, 0, block);
}

/* For a caller that has marked the bin, and found room. */
ALWAYS_INLINE bool bin_push_and_unmark(struct cache *cache, size_t bin, uint64_t top, void *block)
{
    HIDE_VALUE(top);
    *slot_at(cache, top) = block;
    return bin_unmark(cache, bin, top + sizeof(void *), true);
}

/* The same caller's question. A block that is on top already is for the slow path to report. */
ALWAYS_INLINE bool bin_has_room(struct cache *cache, size_t bin, uint64_t top, const void *block)
{
    return likely(top < shared_peek(&cache->limit[bin])) &&
           likely(slot_at(cache, top)[-1] != block);
}

/* True if the bin is open and the block is not the one that was freed last. */
ALWAYS_INLINE bool cache_is_open_for(struct cache *cache, size_t size_class, const void *block)
{
    uint64_t top = bin_mark(cache, size_class);
    /* The floor, so that whoever watches sees every realloc. */
    bool open = (int64_t)top >= (int64_t)shared_peek(&cache->floor[size_class]);
    return bin_unmark(cache, size_class, top, open && slot_at(cache, top)[-1] != block);
}

/* These three are for whoever has the cache BUSY, and the first two also TAKING. */
static inline void **base_of(const struct cache *cache, size_t size_class)
{
    return slot_at(cache, shared_load(&cache->base[size_class], relaxed));
}

static inline size_t count_of(const struct cache *cache, size_t size_class)
{
    /* A fast path that finds the bin closed marks it for a moment. */
    size_t top = offset_of_top(shared_load(&cache->top[size_class], relaxed));
    return (size_t)(slot_at(cache, top) - base_of(cache, size_class));
}

static inline void set_count(struct cache *cache, size_t size_class, size_t count)
{
    uint64_t top = shared_load(&cache->base[size_class], relaxed) + count * sizeof(void *);
    shared_store(&cache->top[size_class], top + MARK, relaxed);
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
    for (size_t bin = 0; bin < BIN_COUNT; bin++) bin_close(cache, bin);
}
