/* Spans of a few blocks, which go straight to and from their spans as for a thread without a cache.
 * So taking a span's last block, returning its last one and releasing it all happen at once. */
#include "span/supply.h"
#include "stress.h"

enum { SLOTS = 4 };

static const size_t sizes[] = {16 * KIB, 32 * KIB, 48 * KIB, 64 * KIB};
static _Atomic stamped slots[COUNT_OF(sizes)][SLOTS];

static void give_back(stamped block)
{
    if (!block) return;
    const char *objection =
        wr_span_return_one(class_of_size(block_verify(block)), block_address(block));
    if (objection) stress_fail("block %p: %s", block_address(block), objection);
}

static void work(struct worker *worker)
{
    while (stress_continues(worker)) {
        size_t choice = random_below(worker, COUNT_OF(sizes)), size = sizes[choice];
        stamped block = 0;
        if (worker->turns == 1 || random_below(worker, 3))
            block = block_stamp(worker, wr_span_take_one(class_of_size(size)), size);
        if (random_below(worker, 2))
            block = atomic_exchange(&slots[choice][random_below(worker, SLOTS)], block);
        give_back(block);
    }
}

static void run(struct round *round)
{
    stress_run_workers(round, round->threads, work, NULL);
    for (size_t choice = 0; choice < COUNT_OF(sizes); choice++)
        for (size_t i = 0; i < SLOTS; i++) give_back(atomic_exchange(&slots[choice][i], 0));
}

SCENARIO("last-block", "threads race to take and to return the last block of a span", run);
