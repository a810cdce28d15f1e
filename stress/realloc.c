#include "page/large.h"
#include "span/size_class.h"
#include "stress.h"

enum { SLOTS = 16, MAX_STEPS = 12 };

#define MAX_BYTES (MAX_LARGE_BYTES * 3 / 2)

static _Atomic stamped slots[SLOTS];

/* A small step, a jump to anywhere, or a landing next to the border between two tiers. */
static size_t next_size(struct worker *worker, size_t size)
{
    size_t roll = random_below(worker, 64), nearby = random_below(worker, 3);
    if (roll == 0) return MAX_LARGE_BYTES - 1 + nearby;
    if (roll < 4) return MAX_CLASS_BYTES - 1 + nearby;
    if (roll < 8) return random_size_between(worker, 16, MAX_BYTES);
    if (roll < 24) return random_size_between(worker, 16, 64 * KIB);
    return min_size(size / 2 + random_below(worker, size + size / 4), MAX_BYTES);
}

static void work(struct worker *worker)
{
    while (stress_continues(worker)) {
        _Atomic stamped *slot = &slots[random_below(worker, SLOTS)];
        stamped block = atomic_exchange(slot, 0);
        if (!block) block = block_new(worker, random_size(worker));
        for (size_t steps = random_below(worker, MAX_STEPS); steps > 0; steps--)
            block = block_resize(worker, block, next_size(worker, block_verify(block)));
        block_free(worker, atomic_exchange(slot, block));
    }
}

static void run(struct round *round)
{
    stress_run_workers(round, round->threads, work, NULL);
    for (size_t i = 0; i < SLOTS; i++) block_free(NULL, atomic_exchange(&slots[i], 0));
}

SCENARIO("realloc", "blocks grow and shrink through every tier, and change threads", run);
