/* What happens after the heap has failed a request. */
#pragma once

#include "heap/heap.h"

/* Frees the blocks that libweir-rcu can spare, and retries with `serve` while that frees any. */
void *wr_oom_retry_retired(void *(*serve)(const struct request *), const struct request *request);

/* Runs the out-of-memory handler, under the guard, and retries with `serve_once` until the
 * request is served. Returns NULL if there is no handler, if it gives up, or if it retires blocks
 * that cannot be freed yet. */
void *wr_oom_retry(void *(*serve_once)(const struct request *), const struct request *request);
