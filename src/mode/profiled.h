/* Sampling on lease, for weir-ctl. One word, wr_watch_ends_ms, is the whole state: bins are watched
 * and allocations sampled while it is not 0. So no stopped thread and no fork can leave it half on.
 *
 *   from       by                                           to
 *   any        a request                                    a term from now
 *   run out    any slow path, with a CAS                    a term from now
 *   that       the same thread, unless a tool has renewed   0
 *   any        any slow path, if there is no lessee         0
 *
 * The mode stays on afterwards, so that it hears of the frees of the blocks that it has sampled. */
#pragma once

#include "heap/watch.h"

enum { LEASE_TERM_MS = 1000 };

/* The values of PROCESS_LESSEE. A tool writes the first when it has finished, as does a fork, and
 * the last several times in each term. */
enum lessee { NO_LESSEE, LESSEE_SILENT, LESSEE_RENEWS };

ALWAYS_INLINE bool is_leased(void)
{
    return shared_peek(&wr_watch_ends_ms);
}

/* Gives the number of a new session, which samples bear from now on. */
uint64_t wr_lease_begin(void);

/* Ends the lease if it is over. */
void wr_lease_review(void);

/* Whether the profiler has to see this block resized. */
bool wr_profiled_minds(const void *block);
