#include "rcu/queue.h"

/* For each batch that it fills, the owner frees up to this many. More than one, so that it catches
 * up; few, so that no call takes long. */
enum { BATCHES_FREED_BY_OWNER = 2 };

bool wr_rcu_queue_try_claim(struct retired_queue *queue)
{
    /* Acquire: pairs with the release in wr_rcu_queue_unclaim(). */
    return shared_swap(&queue->claimed, 1, acquire) == 0;
}

void wr_rcu_queue_unclaim(struct retired_queue *queue)
{
    /* Release: hands `first` and `first_used` to the acquire in wr_rcu_queue_try_claim(). */
    shared_store(&queue->claimed, 0, release);
}

uint64_t wr_rcu_queue_freed(struct retired_queue *queue)
{
    /* Acquire: pairs with the release of `freed` in free_oldest(). */
    return shared_load(&queue->freed, acquire);
}

bool wr_rcu_queue_is_empty(struct retired_queue *queue)
{
    uint64_t freed = wr_rcu_queue_freed(queue);
    return freed == shared_load(&queue->retired, relaxed);
}

uint64_t wr_rcu_queue_pending_bytes(struct retired_queue *queue)
{
    /* Acquire: pairs with the release of `freed_bytes` in free_oldest(), so that the next load sees
     * at least as many bytes. */
    uint64_t freed_bytes = shared_load(&queue->freed_bytes, acquire);
    return shared_load(&queue->retired_bytes, relaxed) - freed_bytes;
}

/* Frees up to `ripe_blocks`, as far as the end of their batch. The caller holds the claim. */
static void free_oldest(struct retired_queue *queue, size_t ripe_blocks)
{
    /* Only a ripe block beyond a batch proves that the owner has linked the next and moved on. */
    if (queue->first_used == RETIRED_BATCH_SLOTS) {
        struct retired_batch *finished = queue->first;
        queue->first = finished->next;
        queue->first_used = 0;
        wr_rcu_batch_release(finished);
    }

    void **blocks = queue->first->slots + queue->first_used;
    size_t count = min_size(ripe_blocks, RETIRED_BATCH_SLOTS - queue->first_used);
    uint64_t bytes = 0;
    for (size_t i = 0; i < count; i++) {
        bytes += weir_usable_size(blocks[i]);
        weir_free(blocks[i]);
    }
    queue->first_used += count;

    /* Release: pairs with the acquire in wr_rcu_queue_pending_bytes(). */
    shared_store(&queue->freed_bytes, shared_peek(&queue->freed_bytes) + bytes, release);
    /* Release: the frees precede the acquire in wr_rcu_queue_freed(). */
    shared_store(&queue->freed, shared_peek(&queue->freed) + count, release);
}

bool wr_rcu_queue_free_some(struct retired_queue *queue)
{
    if (!wr_rcu_queue_try_claim(queue)) return false;
    /* Acquire: pairs with the release in wr_rcu_queue_ripen(). */
    uint64_t ripe_blocks = shared_load(&queue->ripe, acquire) - shared_peek(&queue->freed);
    tell_tsan_acquire(&queue->ripe);
    if (ripe_blocks > 0) free_oldest(queue, ripe_blocks);
    wr_rcu_queue_unclaim(queue);
    return true;
}

/* An empty queue can start its one batch again. */
static bool rewind_if_empty(struct retired_queue *queue)
{
    if (!wr_rcu_queue_try_claim(queue)) return false;
    bool empty = wr_rcu_queue_is_empty(queue);
    if (empty) queue->first_used = queue->last_used = 0;
    wr_rcu_queue_unclaim(queue);
    return empty;
}

bool wr_rcu_queue_make_room(struct retired_queue *queue)
{
    /* Freeing here keeps blocks in the cache of the thread that will allocate again, and lets the
     * rate of freeing grow with the number of threads that retire. */
    for (int i = 0; i < BATCHES_FREED_BY_OWNER; i++) wr_rcu_queue_free_some(queue);

    struct retired_batch *batch = wr_rcu_batch_from_heap();
    /* Should the allocation have led to a retire on this thread, that one has made room. Linking
     * another batch now would leave unwritten slots in the chain. */
    if (queue_has_room(queue)) {
        weir_free(batch);
        return true;
    }
    if (!batch && rewind_if_empty(queue)) return true;
    if (!batch) batch = wr_rcu_batch_from_reserve();
    if (!batch) return false;
    queue->last->next = batch;
    queue->last = batch;
    queue->last_used = 0;
    return true;
}

void wr_rcu_queue_recover(struct retired_queue *queue)
{
    struct retired_batch *batch = queue->first;
    size_t used = queue->first_used;
    uint64_t bytes = shared_peek(&queue->freed_bytes);
    for (uint64_t i = shared_peek(&queue->freed); i < shared_peek(&queue->retired); i++) {
        if (used == RETIRED_BATCH_SLOTS) {
            batch = batch->next;
            used = 0;
        }
        bytes += weir_usable_size(batch->slots[used++]);
    }
    queue->last = batch;
    queue->last_used = used;
    shared_store(&queue->retired_bytes, bytes, relaxed);
}

bool wr_rcu_queue_await(struct retired_queue *queue)
{
    /* Acquire: pairs with the release in queue_push(). */
    queue->awaited = shared_load(&queue->retired, acquire);
    tell_tsan_acquire(&queue->retired);
    return queue->awaited != shared_load(&queue->ripe, relaxed);
}

void wr_rcu_queue_ripen(struct retired_queue *queue)
{
    tell_tsan_release(&queue->ripe);
    /* Release: passes on the slots, and the end of every reader that could hold their blocks, to
     * the acquire in wr_rcu_queue_free_some(). */
    shared_store(&queue->ripe, queue->awaited, release);
}
