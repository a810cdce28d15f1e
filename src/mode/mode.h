/* The one seam at which modes meet the heap. A mode is a set of the heap's calls. Each call goes to
 * the first mode that is on and has it, which may serve it or pass it to those below.
 *
 * A new mode is a file that defines wr_NAME_mode, and its line here. */
#pragma once

#include "heap/heap.h"
#include "platform/atomic.h"

#define FOR_EACH_MODE(X)                                               \
    X(profiled) /* samples allocations */                              \
    X(guarded)  /* puts some blocks between inaccessible pages */      \
    X(diverted) /* a sanitizer's or Valgrind's allocator serves all */ \
    X(checked)  /* names heap errors */                                \
    X(plain)    /* the heap itself: always on, and has every call */

struct mode {
    /* Whether it is on. May be asked again, by any thread, and inside malloc. */
    bool (*start)(void);

    /* As in upkeep/upkeep.h, upkeep/reclaim.h and heap/heap.h. */
    void *(*serve)(const struct request *request);
    void (*free)(void *block, const char *call);
    size_t (*block_size)(const void *block, const char *call);
    size_t (*rounded_size)(size_t size);
    size_t (*trim)(void);
    uint64_t (*holder)(const void *block, const char *call);
    void (*destroy)(uint64_t handle);

    /* As in heap/defrag.h. */
    void *(*defrag_copy)(const void *block, const char *call);

    /* Told how a block was allocated, before its free. Only in builds without fast paths. */
    void (*compare)(const void *block, size_t size, size_t alignment, const char *call);

    /* For a mode that has closed the fast path to see each allocation: a block from the thread's
     * cache, or NULL. `padded` is the size with what its alignment adds. Only the first is asked.
     */
    void *(*shortcut)(size_t size, size_t padded);
};

#define DECLARE_MODE(name) extern HIDDEN const struct mode wr_##name##_mode;
#define NUMBER_MODE(name) MODE_##name,
FOR_EACH_MODE(DECLARE_MODE)
enum mode_number { FOR_EACH_MODE(NUMBER_MODE) MODE_COUNT };

extern HIDDEN const struct mode *const wr_modes[MODE_COUNT];

/* A bit for each mode that is on; 0 until wr_modes_choose(). */
extern HIDDEN shared_word wr_modes_chosen;

/* A constructor calls this. Until then the options may be unknown, and each call asks anew. */
void wr_modes_choose(void);
uint64_t wr_modes_ask(void);

ALWAYS_INLINE uint64_t modes_on(void)
{
    uint64_t chosen = shared_peek(&wr_modes_chosen);
    return likely(chosen) ? chosen : wr_modes_ask();
}

ALWAYS_INLINE uint64_t modes_below(enum mode_number number)
{
    return modes_on() & ~bit_range(0, number + 1);
}

ALWAYS_INLINE const struct mode *first_mode(uint64_t modes)
{
    return wr_modes[lowest_bit(modes)];
}

/* The function for `call` in the first of `modes` that has one. */
#define MODE_CALL(modes, call)                            \
    __extension__({                                       \
        uint64_t left = (modes);                          \
        while (!first_mode(left)->call) left &= left - 1; \
        first_mode(left)->call;                           \
    })
