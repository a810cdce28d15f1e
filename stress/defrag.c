/* Workers fill tables with a few sizes, thin them out, and move what is left into each other's
 * spans. Meanwhile those spans are refilled from, sorted, adopted, swept and ended. Some of the
 * blocks are in a named heap, which is dissolved in mid-round. */
#include "stress.h"

#include <stdlib.h>
#include <weir/heap.h>

enum { TABLE_BLOCKS = TUNED(4000, 300) };

static struct exchange exchange;
static atomic_size_t moves;

/* The worker that counts the last of them out dissolves the heap. */
static atomic_size_t heap_users;
enum { FILLS_FROM_HEAP = 3 };

static void fill_and_thin_out(struct worker *worker, stamped *table, weir_heap *heap)
{
    static const size_t sizes[] = {48, 208, 1024, 5000, 16000};
    size_t first_size = random_below(worker, COUNT_OF(sizes) - 1);
    weir_heap_set_current(heap);
    for (size_t i = 0; i < TABLE_BLOCKS; i++)
        if (!table[i]) table[i] = block_new(worker, sizes[first_size + random_below(worker, 2)]);
    weir_heap_set_current(NULL);
    size_t kept_in_8 = 1 + random_below(worker, 4);
    for (size_t i = 0; i < TABLE_BLOCKS; i++) {
        if (random_below(worker, 8) < kept_in_8) continue;
        block_free(worker, table[i]);
        table[i] = 0;
    }
}

static void move(struct worker *worker, stamped *block)
{
    void *old = block_address(*block), *copy = weir_defrag_copy(old);
    if (!copy) return;
    if (weir_usable_size(copy) != weir_usable_size(old))
        stress_fail("the copy of %p at %p has another size", old, copy);
    atomic_fetch_add_explicit(&moves, 1, memory_order_relaxed);
    /* Both bear the stamp. Mostly the old one goes: at once, or later and on another thread. */
    stamped twin = *block - (uintptr_t)old + (uintptr_t)copy, unwanted = twin;
    if (random_below(worker, 8)) {
        unwanted = *block;
        *block = twin;
    }
    if (random_below(worker, 2)) unwanted = exchange_swap(&exchange, worker, unwanted);
    block_free(worker, unwanted);
}

static void work(struct worker *worker)
{
    stamped *table = stress_array(TABLE_BLOCKS, sizeof *table);
    weir_heap *heap = worker->shared;
    for (size_t fills = 0; stress_continues(worker) || heap; fills++) {
        fill_and_thin_out(worker, table, heap);
        if (fills + 1 == FILLS_FROM_HEAP) {
            if (--heap_users == 0) weir_heap_dissolve(heap);
            heap = NULL;
        }
        if (fills == 0 || random_below(worker, 8) == 0) weir_trim();
        for (size_t i = 0; i < TABLE_BLOCKS; i++) move(worker, &table[i]);
    }
    for (size_t i = 0; i < TABLE_BLOCKS; i++) block_free(worker, table[i]);
    free(table);
}

static void run(struct round *round)
{
    weir_heap *heap = weir_heap_create("tenant");
    if (!heap) stress_fail("no heap could be created");
    heap_users = round->threads;
    stress_run_workers(round, round->threads, work, heap);
    exchange_drain(&exchange);
    if (atomic_exchange(&moves, 0) == 0) stress_fail("no block was moved");
}

SCENARIO("defrag", "threads move their blocks out of sparse spans, and into each other's", run);
