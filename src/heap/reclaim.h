/* Taking back all free memory at once: for trim, and before an allocation fails. */
#pragma once

#include "heap/heap.h"

/* In the child of a fork(), where the threads that were reclaiming will never finish. */
void wr_reclaim_after_fork(void);

/* Reclaims in steps, cheapest first, and calls `attempt` after each until it succeeds. Lock-free:
 * the number of steps is bounded. */
void *wr_reclaim_and_retry(void *(*attempt)(const struct request *), const struct request *request);
