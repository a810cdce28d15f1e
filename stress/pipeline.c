/* Even workers produce and odd ones consume, in pairs. Blocks return only through the allocator. */
#include "stress.h"

#include <sched.h>
#include <stdlib.h>

enum { QUEUE_BLOCKS = 4096, RUN_BLOCKS = 300 };

#define END_OF_QUEUE ((stamped)1)

/* An empty slot is 0. The consumer empties it with a relaxed store, so that nothing but the
 * allocator orders its free before the producer's next use of the block. */
struct queue {
    _Atomic stamped slots[QUEUE_BLOCKS];
};

static void put(struct queue *queue, size_t position, stamped block)
{
    _Atomic stamped *slot = &queue->slots[position % QUEUE_BLOCKS];
    while (atomic_load_explicit(slot, memory_order_relaxed)) sched_yield();
    /* Release: pairs with the acquire in take(). */
    atomic_store_explicit(slot, block, memory_order_release);
}

static stamped take(struct queue *queue, size_t position)
{
    _Atomic stamped *slot = &queue->slots[position % QUEUE_BLOCKS];
    stamped block;
    /* Acquire: pairs with the release in put(). */
    while (!(block = atomic_load_explicit(slot, memory_order_acquire))) sched_yield();
    atomic_store_explicit(slot, 0, memory_order_relaxed);
    return block;
}

static void work(struct worker *worker)
{
    struct queue *queue = (struct queue *)worker->shared + worker->index / 2;
    size_t position = 0;
    if (worker->index % 2) {
        for (stamped block; (block = take(queue, position++)) != END_OF_QUEUE;)
            block_free(worker, block);
        return;
    }
    while (stress_continues(worker)) {
        size_t size = random_size(worker), count = clamp_size(MIB / size, 1, RUN_BLOCKS);
        while (count--) put(queue, position++, block_new(worker, size));
    }
    put(queue, position, END_OF_QUEUE);
}

static void run(struct round *round)
{
    size_t pairs = round->threads / 2;
    struct queue *queues = stress_array(pairs, sizeof *queues);
    stress_run_workers(round, 2 * pairs, work, queues);
    free(queues);
}

SCENARIO("pipeline", "producers allocate, consumers free", run);
