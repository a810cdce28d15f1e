/* Memory for the profiler's records, which are never given back. */
#pragma once

#include "platform/atomic.h"

/* How many it has mapped. Any thread. */
extern HIDDEN shared_word wr_arena_chunks;

/* Up to a few KiB of zeroed memory on cache lines of its own, or NULL. Lock-free. */
void *wr_arena_take(size_t bytes);

/* How much is mapped. */
size_t wr_arena_bytes(void);
