/* The pool of guarded blocks: one mapping, never unmapped, of records and then pages.
 *
 *   records | guard | slot 0 | guard | slot 1 | ... | guard
 *
 * A slot's page is accessible only while it has a live block. Its `state` is a phase, and a stamp
 * that numbers the slot's latest free among those of the whole pool:
 *
 *   from            by                            to
 *   UNUSED, FREED   an allocation, by CAS         OPENING; FREED only after its quarantine
 *   OPENING         that thread                   LIVE, or back if the kernel refuses
 *   LIVE            a free or a destroy, by CAS   CLOSING; whoever loses has freed twice
 *   CLOSING         that thread                   FREED, with a new stamp
 *
 * Nobody waits or retries: a thread that loses a slot tries the next, once round the pool. A
 * stopped thread keeps one slot. ABA: no two blocks of a slot have the same stamp. */
#pragma once

#include "platform/atomic.h"
#include "platform/process.h"

enum slot_phase { SLOT_UNUSED, SLOT_OPENING, SLOT_LIVE, SLOT_CLOSING, SLOT_FREED };
enum { SLOT_PHASES = 8 };

enum { MAX_SLOTS = TUNED(1024, 32), TRACE_FRAMES = 24, ORIGIN_BUCKETS = TUNED(4096, 64) };

/* What is not the block's in its page is filled with this. */
enum { GUARD_FILL = 0xb7 };

/* Ends at the first 0, if any. */
struct trace {
    uintptr_t frames[TRACE_FRAMES];
};

/* Written by the thread that has the slot OPENING or CLOSING. A report reads at any time. */
struct slot {
    shared_word state;
    shared_word start, size;
    shared_word origin; /* see check/guard_choice.h */
    shared_word allocated[TRACE_FRAMES], freed[TRACE_FRAMES];
};

struct guard_pool {
    /* Constant. */
    uintptr_t pages; /* the first guard */
    size_t page_bytes, slot_count, most_live;

    /* Any thread. */
    OWN_LINE shared_word live; /* slots that are taken, or about to be */
    shared_word named;         /* those with a holder */
    shared_word next;          /* where a search begins */
    shared_word frees;
    shared_word trials, next_trial_ms;
    struct {
        shared_word live, last_freed;
    } origins[ORIGIN_BUCKETS];

    /* A named heap's handle, or 0. Written like the slot, and apart for a destroy to search. */
    shared_word holders[MAX_SLOTS];
    struct slot slots[MAX_SLOTS];
};

/* Set once, by whoever needs it first. */
extern HIDDEN shared_word wr_guard_pool;

/* NULL until the first sample. Acquire: pairs with wr_os_install_records(). */
static inline struct guard_pool *guard_pool(void)
{
    return (struct guard_pool *)shared_load(&wr_guard_pool, acquire);
}

/* How many reports are being written, by any thread. Meanwhile no slot is taken. */
static inline shared_word *guard_reports(void)
{
    return wr_process_word(PROCESS_REPORTS);
}

/* Whether an address is in a slot or a guard. */
static inline bool is_guarded(const void *address)
{
    const struct guard_pool *pool = guard_pool();
    return pool && (uintptr_t)address - pool->pages < (2 * pool->slot_count + 1) * pool->page_bytes;
}

static inline uintptr_t slot_page(const struct guard_pool *pool, size_t index)
{
    return pool->pages + (2 * index + 1) * pool->page_bytes;
}

/* The slot whose page is nearest to an address that is_guarded(). */
static inline size_t slot_near(const struct guard_pool *pool, const void *address)
{
    size_t offset = max_size((uintptr_t)address - pool->pages, pool->page_bytes);
    return min_size((offset - pool->page_bytes / 2) / (2 * pool->page_bytes), pool->slot_count - 1);
}

/* Acquire: pairs with the releases in open_slot() and close_slot(). */
static inline uint64_t slot_state(const struct slot *slot)
{
    return shared_load(&slot->state, acquire);
}

static inline enum slot_phase slot_phase(uint64_t state)
{
    return (enum slot_phase)(state % SLOT_PHASES);
}
