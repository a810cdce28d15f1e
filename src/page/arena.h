/* Memory for the profiler's records, which are never given back. */
#pragma once

#include "platform/base.h"

/* Up to a few KiB of zeroed memory on cache lines of its own, or NULL. Lock-free. */
void *wr_arena_take(size_t bytes);

/* How much is mapped. */
size_t wr_arena_bytes(void);
