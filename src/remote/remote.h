/* Remote-free lists: they carry freed blocks from full caches to empty ones in batches, without
 * touching the blocks or their spans. Each home has one, and the commons of each size class one
 * for each CPU.
 *
 * Both directions are lock-free (see platform/stack.h). A batch is linked in by one CAS, so a
 * stopped sender hides only the batch in its hands. The lists are bounded; what does not fit, and
 * what has grown old, goes back to the spans. */
#pragma once

#include "span/home.h"

enum { MAX_SHARDS = TUNED(64, 4) };

/* Written by the thread that popped it, or is about to push it. Its pointers are in
 * wr_batch_blocks, under the same index, so that they can be purged while the link lives on. */
struct batch {
    OWN_LINE struct stack_link link;
    shared_word count; /* 0 unless the batch carries blocks */
    shared_word size_class;
    uint64_t epoch;     /* when it was last filled */
    shared_word holder; /* a mark for wr_remote_purge_records() */
};
FILLS_WHOLE_LINES(struct batch);

extern HIDDEN struct remote_list wr_remote_lists[MAX_SHARDS][CLASS_COUNT];
extern HIDDEN struct table wr_batches, wr_batch_blocks;

/* Sends at most MAX_BATCH blocks to a home. It cannot fail. */
void wr_remote_send(unsigned home, void *const *blocks, size_t count, uint64_t epoch);

/* Takes at most `most` blocks. In the commons they are of one batch, from this CPU's list or else
 * from another's, and `*shard` remembers which other one had some last. */
size_t wr_remote_receive(unsigned home, void **blocks, size_t most, uint8_t *shard);

/* Returns a home's batches that were filled before `epoch` to the spans. Says how many blocks that
 * was, and sets `*pending` if younger ones remain. */
size_t wr_remote_age(unsigned home, uint64_t epoch, bool *pending);

/* On how many CPUs the lists were used: 1 to MAX_SHARDS. */
unsigned wr_remote_cpus(void);

/* Gives the memory of long unused batches back to the kernel. */
void wr_remote_purge_records(void);
