/* The start and end of threads, forks, and unloading. The heap itself needs no set-up: all of its
 * initial state is constant. A signal handler may allocate having interrupted any of this. */
#pragma once

#include "cache/owner.h"
#include "platform/process.h"
#include "upkeep/scavenger.h"

/* The generation that the thread last caught up with, or 0. */
extern HIDDEN THREAD_LOCAL shared_word wr_generation_noticed;

/* Catches up with any fork since the thread's last slow path. */
void wr_notice_fork(void);

/* That, and gives the thread a cache, unless it has ended: what a thread does after weir's
 * destructor goes straight to the spans. It is told what the call in hand callocs or frees, else 0
 * or NULL. Leaves errno alone. */
void wr_thread_start(size_t calloc_bytes, const void *freed);

static inline bool thread_is_started(void)
{
    return has_cache() && shared_peek(&wr_generation_noticed) == wr_process_generation();
}

/* The program is about to create a thread, so libc's locks are safe to take. `origin` stands for
 * the place in the program. Returns whether this started the scavenger. */
bool wr_thread_announce(thread_creator *create, uint64_t origin);

/* One of these follows: the first in the new thread, the second if none could be created. */
void wr_thread_arrive(void);
void wr_thread_withdraw(void);

/* A bystander hears of no new threads, so its allocations start the scavenger. */
void wr_bystander_start_scavenger(void);

/* Leaves nothing that would run weir's code unasked, and gives back the free memory. Records and
 * live blocks stay mapped. */
void wr_prepare_to_unload(void);
