/* Nothing is passed between the workers, and their heaps often fall empty: claims cross granules,
 * giant mappings are kept and reused, and regions are unmapped and mapped again. */
#include "page/large.h"
#include "span/size_class.h"
#include "stress.h"

enum { MAX_BLOCKS = 6 };

static void work(struct worker *worker)
{
    while (stress_continues(worker)) {
        stamped blocks[MAX_BLOCKS];
        size_t count = 1 + random_below(worker, MAX_BLOCKS);
        for (size_t i = 0; i < count; i++) {
            size_t size = random_below(worker, 16)
                              ? random_size_between(worker, MAX_CLASS_BYTES + 1, 3 * MIB)
                              : random_size_between(worker, 3 * MIB, 48 * MIB);
            blocks[i] = block_new(worker, size);
        }
        for (size_t i = 0; i < count; i++) block_free(worker, blocks[i]);
        if (random_below(worker, 32) == 0) weir_trim();
    }
}

static void run(struct round *round)
{
    stress_run_workers(round, round->threads, work, NULL);
}

SCENARIO("pages", "large and giant blocks, while regions come and go", run);
