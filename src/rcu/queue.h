/* One thread's retired blocks, oldest first, in a chain of batches.
 *
 * Every pointer is published as it is pushed, so there is nothing to flush: the reclaimer sees all
 * that a sleeping or finished thread has retired. Four counts of blocks follow each other:
 *
 *   freed <= ripe <= awaited <= retired
 *
 * Blocks below `awaited` were retired before the latest grace period began. Those below `ripe` have
 * had theirs, and whoever holds the claim may free them. */
#pragma once

#include "rcu/batch.h"
#include "rcu/tsan.h"

struct retired_queue {
    /* Written by the owner, one thread at a time. */
    OWN_LINE shared_word retired;
    shared_word retired_bytes;
    struct retired_batch *last;
    size_t last_used; /* slots of `last` that are filled */

    /* Written by the holder of `claimed`. */
    OWN_LINE shared_word claimed;
    shared_word freed;
    shared_word freed_bytes;
    struct retired_batch *first;
    size_t first_used; /* slots of `first` that are freed */

    /* Written by the reclaimer. */
    shared_word ripe;
    uint64_t awaited;

    /* The registry's. */
    OWN_LINE shared_word owned;
    struct retired_queue *next;
};
FILLS_WHOLE_LINES(struct retired_queue);

/* ---- For the owner; none of these waits ---- */

static inline bool queue_has_room(const struct retired_queue *queue)
{
    return queue->last_used < RETIRED_BATCH_SLOTS;
}

static inline void queue_push(struct retired_queue *queue, void *block, size_t bytes)
{
    queue->last->slots[queue->last_used++] = block;
    shared_store(&queue->retired_bytes, shared_peek(&queue->retired_bytes) + bytes, relaxed);
    tell_tsan_release(&queue->retired);
    /* Release: the slot, and the caller's unlinking of the block, precede the acquire in
     * wr_rcu_queue_await(), and so the grace period. */
    shared_store(&queue->retired, shared_peek(&queue->retired) + 1, release);
}

/* For a queue without room. False if no batch can be had. */
bool wr_rcu_queue_make_room(struct retired_queue *queue);

/* In the child of a fork(), which may have caught the owner in the middle of a push: works out the
 * owner's fields again from the blocks that it had published. */
void wr_rcu_queue_recover(struct retired_queue *queue);

/* ---- For the reclaimer, before and after a grace period ---- */

/* True if any block needs that grace period. */
bool wr_rcu_queue_await(struct retired_queue *queue);
void wr_rcu_queue_ripen(struct retired_queue *queue);

/* ---- For any thread; none of these waits ---- */

bool wr_rcu_queue_try_claim(struct retired_queue *queue);
void wr_rcu_queue_unclaim(struct retired_queue *queue);

/* Frees at most one batch of ripe blocks. False if another thread holds the claim. */
bool wr_rcu_queue_free_some(struct retired_queue *queue);

/* The blocks that this counts are back in the heap. */
uint64_t wr_rcu_queue_freed(struct retired_queue *queue);
bool wr_rcu_queue_is_empty(struct retired_queue *queue);
uint64_t wr_rcu_queue_pending_bytes(struct retired_queue *queue);
