/* The scavenger: a thread that runs decay while the program makes no calls. Nothing waits for it.
 */
#pragma once

#include "platform/base.h"

/* Starts it once the process has other threads and a heap worth the trouble. Only for allocation
 * paths: glibc calls free() while it holds a lock that pthread_create() needs. */
void wr_scavenger_start_if_due(void);

/* True while this thread is inside that call, with every signal blocked. What pthread_create()
 * allocates there is not the program's request, so it must neither wait nor run a handler. */
bool wr_scavenger_is_starting_here(void);

/* Tells it that there may be new work. False if it is not running, or seems stuck. */
bool wr_scavenger_wake(void);

/* A thread has been given a cache. */
void wr_scavenger_thread_started(void);

/* A thread has given up its cache, and the scavenger may be the last one left. */
void wr_scavenger_thread_ended(void);

/* In the child of a fork(). */
void wr_scavenger_after_fork(void);
