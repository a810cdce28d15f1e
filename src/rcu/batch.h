/* Batches of retired pointers. They come from the heap, so they count against its limit. Retiring
 * is how a service gets out of a full heap, so a small static reserve stands behind it. */
#pragma once

#include "platform/atomic.h"

enum {
    /* 2 KiB with the link: little for each thread to keep, and one allocation in 255 calls. */
    RETIRED_BATCH_SLOTS = TUNED(255, 7),
    RESERVE_BATCHES = 32,
};

struct retired_batch {
    struct retired_batch *next;
    void *slots[RETIRED_BATCH_SLOTS];
};

/* True while the thread must not be sent to reclaim retired blocks by an allocation that fails. */
extern HIDDEN THREAD_LOCAL bool wr_rcu_reclaim_barred;

/* Memory from the heap, or NULL, with neither a wait nor the out-of-memory handler. */
void *wr_rcu_alloc(size_t size, size_t alignment);

/* All three are lock-free. The first two return NULL if their source has nothing left. */
struct retired_batch *wr_rcu_batch_from_heap(void);
struct retired_batch *wr_rcu_batch_from_reserve(void);
void wr_rcu_batch_release(struct retired_batch *batch);

bool wr_rcu_batch_is_reserved(const struct retired_batch *batch);
