/* What happens after the heap has failed a request. */
#pragma once

#include "heap/heap.h"
#include "platform/atomic_pair.h"

/* Frees the blocks that libweir-rcu can spare, and retries with `serve` while that frees any. */
void *wr_oom_retry_retired(void *(*serve)(const struct request *), const struct request *request);

/* Runs the out-of-memory handler under its guard, and retries with `serve_once` until the request
 * is served. That is a named heap's handler while its limit is the cause. Returns NULL if there is
 * no handler, if it gives up, or if it retires blocks that cannot be freed yet. */
void *wr_oom_retry(void *(*serve_once)(const struct request *), const struct request *request);

/* Counts a request that has failed for good, and sets errno. */
void wr_oom_note_failure(const struct request *request);

/* Swaps the global handler, or a named heap's. */
weir_oom_handler wr_oom_install(shared_pair *place, weir_oom_handler handler);
