/* The record of a named heap, and its life. Its `state` is a serial number, a phase, and a count of
 * visitors: the threads that are taking blocks from its spans, or returning them.
 *
 *   from    by                             to
 *   ended   its creator, if unreferenced   OPEN, with the next serial number
 *   OPEN    any thread                     a visitor more, or one fewer
 *   OPEN    the thread that ends it        DESTROYED or DISSOLVED, with that thread as a visitor
 *   ended   a visitor                      one fewer; the last one winds the heap up
 *
 * Nobody waits for a visitor. A stopped one puts off the winding up of that heap, and no more.
 *
 * A record is used again only when nothing refers to it: not the heap itself, nor a deed
 * (span/deed.h), nor a shelf (cache/shelf.h). So those name it by a key, with no serial number. */
#pragma once

#include "platform/atomic_pair.h"
#include "platform/stack.h"
#include "span/size_class.h"

enum { MAX_NAMED_HEAPS = 65536, NAME_BYTES = 128 };

enum named_phase { NAMED_DESTROYED, NAMED_DISSOLVED, NAMED_OPEN };
enum { NAMED_PHASE_SHIFT = 30, SERIAL_SHIFT = 32 };

/* For the layers above: see oom/oom_guard.c. */
struct guard {
    shared_word word, owner_mark, retries;
};

/* A record of the table wr_named. Any thread writes any member. */
struct named {
    OWN_LINE struct stack_link link; /* among the unreferenced records */
    shared_word state;
    shared_word references;
    shared_word held;  /* bytes of its spans and its larger blocks */
    shared_word drawn; /* bytes of its blocks that are live, or on shelves */
    shared_word deeds; /* see span/deed.c */
    struct stack blank_deeds;
    shared_word failures;

    OWN_LINE shared_word key; /* set once */
    shared_word limit;
    shared_word is_sampled; /* the profiler may know some of its blocks */
    shared_pair handler;    /* see oom/oom.c */
    struct guard guard;
    shared_word name[NAME_BYTES / sizeof(shared_word)];
    shared_word homes[CLASS_COUNT]; /* each set once, and kept for the record's next heap */
};
FILLS_WHOLE_LINES(struct named);

extern HIDDEN struct table wr_named;

/* A heap's key is a multiple of this, and a size class may be added to it. Modulo the number of
 * shelves, neighbouring heaps are then 33 apart, so that their small classes do not meet. */
enum { KEY_STRIDE = 161 };
_Static_assert((int)KEY_STRIDE >= (int)CLASS_COUNT &&
                   (uint64_t)(TABLE_MAX_RECORDS + 1) * KEY_STRIDE <= UINT32_MAX,
               "a key tells its heap and its class, in 32 bits");

static inline size_t index_of_key(uint32_t key)
{
    return (size_t)(key / KEY_STRIDE) - 1;
}

static inline unsigned class_of_key(uint32_t key)
{
    return key % KEY_STRIDE;
}

/* Takes a key; or a handle, which is a key with a serial number above it. A weir_heap * is one. */
static inline struct named *named_at(uint64_t key)
{
    return table_at(&wr_named, index_of_key((uint32_t)key));
}

static inline uint32_t key_of(const struct named *heap)
{
    return (uint32_t)shared_load(&heap->key, relaxed);
}

/* Acquire: pairs with the release in wr_named_open(), and those on ending and leaving. */
static inline uint64_t named_state(const struct named *heap)
{
    return shared_load(&heap->state, acquire);
}

static inline enum named_phase phase_in(uint64_t state)
{
    return (enum named_phase)((uint32_t)state >> NAMED_PHASE_SHIFT);
}

static inline size_t visitors_in(uint64_t state)
{
    return state & bit_range(0, NAMED_PHASE_SHIFT);
}

static inline uint64_t handle_in(const struct named *heap, uint64_t state)
{
    return round_down(state, (uint64_t)1 << SERIAL_SHIFT) | key_of(heap);
}

/* Gives 0 and a handle, or an errno value. `name` is shorter than NAME_BYTES. */
int wr_named_open(const char *name, uint64_t *handle);

/* Any number may be asked about. */
bool wr_named_is_open(uint64_t handle);

/* Aborts, naming `call`, unless the heap is open. */
struct named *wr_named_require(uint64_t handle, const char *call);

/* Aborts, saying what has become of the heap. `address` is what the program passed to `call`. */
_Noreturn void wr_named_misuse(uint64_t handle, const char *call, const void *address);

/* The name is whole if the heap that was open before is still open afterwards. */
void wr_named_read_name(const struct named *heap, char name[NAME_BYTES]);

/* Both make the caller a visitor, who owes a wr_named_leave(): see span/named_spans.h. The second
 * also ends the heap. NULL if it is not open. */
struct named *wr_named_visit(uint64_t handle);
struct named *wr_named_end(uint64_t handle, enum named_phase phase);

/* For wr_named_leave(). Gives the new state. */
uint64_t wr_named_count_out(struct named *heap);

/* The first is for a visitor. The second is true if that was the last reference, and the caller
 * must then recycle the record. */
void wr_named_refer(struct named *heap);
bool wr_named_unrefer(struct named *heap);
void wr_named_recycle(struct named *heap);

/* For a visitor. False if that would pass the heap's limit; it then sets wr_full_heap. */
bool wr_named_charge(struct named *heap, size_t bytes);

static inline void named_credit(struct named *heap, size_t bytes)
{
    shared_sub(&heap->held, bytes, relaxed);
}

/* Bytes that leave the heap's spans, or come back if negative. */
static inline void named_note_drawn(struct named *heap, int64_t bytes)
{
    shared_add(&heap->drawn, (uint64_t)bytes, relaxed);
}

/* The handle of the heap whose limit refused this thread's latest attempt, or 0. Each entry point
 * puts back what it found, since it may be in a signal handler. */
extern HIDDEN THREAD_LOCAL uint64_t wr_full_heap;
