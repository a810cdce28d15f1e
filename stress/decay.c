/* Each worker builds a heap, frees all but a few blocks, and sleeps for about as long as decay
 * takes to notice. So it wakes while its cache is being collected and its sparse spans are being
 * swept. */
#include "stress.h"

#include <unistd.h>

enum { BURST_BLOCKS = 2048, ONE_SURVIVOR_IN = 24, MAX_SLEEP_US = 60000 };

#define BURST_BYTES (2 * MIB)

static void work(struct worker *worker)
{
    stamped blocks[BURST_BLOCKS] = {0};
    while (stress_continues(worker)) {
        size_t size = random_size_between(worker, 64, 32 * KIB);
        for (size_t i = 0; i < min_size(BURST_BLOCKS, BURST_BYTES / size); i++) {
            block_free(worker, blocks[i]);
            blocks[i] = block_new(worker, size);
        }
        for (size_t i = 0; i < BURST_BLOCKS; i++) {
            if (random_below(worker, ONE_SURVIVOR_IN) == 0) continue;
            block_free(worker, blocks[i]);
            blocks[i] = 0;
        }
        usleep((useconds_t)random_size_between(worker, 1000, MAX_SLEEP_US));
    }
    for (size_t i = 0; i < BURST_BLOCKS; i++) block_free(worker, blocks[i]);
}

static void run(struct round *round)
{
    stress_run_workers(round, round->threads, work, NULL);
}

SCENARIO("decay", "bursts and naps, against cache collection, sweeps and purges", run);
