/* Threads race for the slots of the guard pool, pass the blocks to each other, and destroy heaps
 * that have some. It calls the pool itself, so it needs no WEIR_GUARD. */
#include "check/guard.h"
#include "stress.h"

#include <string.h>
#include <weir/heap.h>

/* Few, so that slots are used again soon; in the tiny build, more than the pool can have live. */
enum { PLACES = 40, LARGEST = 4096, STAMP_SHIFT = 48 };

static _Atomic stamped places[PLACES];

/* 0 if there is no slot for it. */
static stamped take(struct worker *worker, weir_heap *heap)
{
    size_t size = random_size_between(worker, 16, LARGEST);
    struct request request = {.alignment = (size_t)MIN_ALIGNMENT << random_below(worker, 9),
                              .heap = (uintptr_t)heap};
    void *block = wr_guard_alloc(&request, size);
    worker->operations++;
    if (!block) return 0;
    if ((uintptr_t)block % request.alignment || wr_guard_block_size(block, "stress") != size ||
        wr_guard_holder(block) != request.heap)
        stress_fail("the guarded block %p is not what was asked for", block);
    /* The frame's own stamps would need the mode. */
    uint64_t stamp = random_below(worker, 256);
    memset(block, (int)stamp, size);
    return (uintptr_t)block | stamp << STAMP_SHIFT;
}

static void verify(stamped block)
{
    const unsigned char *bytes = block_address(block);
    size_t size = wr_guard_block_size(bytes, "stress");
    if (bytes[0] != block >> STAMP_SHIFT || memcmp(bytes, bytes + 1, size - 1) != 0)
        stress_fail("the guarded block %p was overwritten", (void *)bytes);
}

static void give_back(stamped block)
{
    if (!block) return;
    verify(block);
    wr_guard_free(block_address(block), "stress");
}

static void fill_and_destroy_a_heap(struct worker *worker)
{
    weir_heap *heap = weir_heap_create("guarded");
    if (!heap) stress_fail("no heap could be made");
    stamped freed = take(worker, heap), left = take(worker, heap);
    give_back(freed);
    if (left) verify(left);
    wr_guard_destroy((uintptr_t)heap);
    uint64_t live;
    if (weir_heap_stat(heap, "live_bytes", &live) != 0 || live != 0)
        stress_fail("a heap has kept a guarded block");
    weir_heap_destroy(heap);
}

static void work(struct worker *worker)
{
    while (stress_continues(worker)) {
        stamped block = random_below(worker, 2) ? take(worker, NULL) : 0;
        give_back(atomic_exchange(&places[random_below(worker, PLACES)], block));
        if (random_below(worker, 16) == 0) fill_and_destroy_a_heap(worker);
    }
}

static void run(struct round *round)
{
    stress_run_workers(round, round->threads, work, NULL);
    for (size_t i = 0; i < PLACES; i++) give_back(atomic_exchange(&places[i], 0));
}

SCENARIO("guard", "threads race for guarded slots, and free each other's", run);
