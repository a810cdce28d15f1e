/* What happens after the heap has failed a request. */
#pragma once

#include "heap/heap.h"

/* Runs the out-of-memory handler, under the guard, and retries with wr_serve_once() until the
 * request is served or the handler gives up. Returns NULL then, or if there is no handler. */
void *wr_oom_retry(const struct request *request);
