/* The guard: of all the threads that have run out of memory, one at a time runs a handler. Its
 * time with the guard is a round. The others sleep through the round, and then try again.
 *
 * This is the only place where an allocation waits, and the wait is bounded. */
#pragma once

#include "span/named.h"

/* Apart, so that a new_handler whose malloc fails is still served by the C handler. The third is
 * that of a named heap, which has its own, so that no tenant waits for another's handler. */
enum guard_id { GUARD_OOM_HANDLER, GUARD_NEW_HANDLER, GUARD_HEAP_HANDLER, GUARD_COUNT };

/* Says which guard the calling thread means by GUARD_HEAP_HANDLER. Returns the one to restore. */
struct guard *wr_guard_select(struct guard *guard);

enum {
    /* Long enough to empty a large cache; short enough that a deadlock is a hiccup. */
    ROUND_PATIENCE_MS = 2000,
    /* For a thread that sees round after round go by, and gets neither memory nor a turn. */
    TURN_PATIENCE_MS = 10000,
};

enum turn {
    TURN_UNNEEDED, /* an attempt has succeeded */
    TURN_TAKEN,    /* the caller holds the guard, and an attempt has failed since it took it */
    TURN_DENIED,   /* waiting took too long, or the calling thread is in a round already */
};

/* Gets the calling thread memory or the guard. Calls `attempt` after a round whose handler asked
 * for a retry, before giving up, and on taking the guard: a failure from before then says nothing
 * of what a handler freed. */
enum turn wr_guard_enter(enum guard_id id, bool (*attempt)(void *), void *argument);

/* Ends the calling thread's round. */
void wr_guard_leave(enum guard_id id);

/* Calls `handler`, and ends the caller's round however that ends: by returning, by an exception,
 * or with the thread. Returns what the handler does: whether to retry. */
bool wr_guard_run(enum guard_id id, bool (*handler)(void *), void *argument);

/* False until the first round begins. */
bool wr_guard_was_used(enum guard_id id);
