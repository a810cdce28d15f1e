/* The scavenger: a thread that runs decay while the program makes no calls. It exists only while
 * the program has more than one thread of its own. */
#pragma once

#include "platform/base.h"

#include <pthread.h>

/* A thread costs about as much as a smaller heap could give back. */
#define MIN_SCAVENGED_BYTES (4 * MIB)

/* Whether the options allow one. */
bool wr_scavenger_is_enabled(void);

/* Whether there should be one, and is none. */
bool wr_scavenger_is_missing(void);

/* Starts it with `create`, which takes libc's locks: never call this where libc may be the caller.
 * Waits a bounded time for it to settle in. False if it did not start. Leaves errno alone. */
typedef __typeof__(pthread_create) thread_creator;
bool wr_scavenger_start(thread_creator *create);

/* Tells it that there may be new work. False if it is not running, or seems stuck. */
bool wr_scavenger_wake(void);

/* Asks it to empty the caches that the caller has closed but, lacking a barrier, could not. With
 * `wait`, sleeps until it has, for a bounded time; by then it has also seen all that the caller did
 * before. False if there is no scavenger. */
bool wr_scavenger_ask(bool wait);

/* If the program is down to one thread, or has turned the scavenger off, waits a bounded time for
 * it to be gone. */
void wr_scavenger_see_off(void);

/* The same however many threads there are and however long it takes, since its code may be about to
 * be unmapped. None will start again. */
void wr_scavenger_retire(void);
