/* The start and end of threads, and fork(). The heap itself needs no set-up: all of its initial
 * state is constant. */
#pragma once

#include "cache/owner.h"

/* Gives the thread a cache, unless it has ended: what a thread does after its last destructor goes
 * straight to the spans. Leaves errno alone. */
void wr_thread_start(void);
void wr_thread_start_in_calloc(size_t bytes);

static inline void ensure_thread_started(void)
{
    if (unlikely(!has_cache())) wr_thread_start();
}
