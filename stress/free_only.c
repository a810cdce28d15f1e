/* The others' first call is a free, and they never allocate. They doze, so that what their caches
 * gather has to be collected. */
#include "stress.h"

#include <unistd.h>

static struct exchange exchange;

static void work(struct worker *worker)
{
    while (stress_continues(worker)) {
        if (worker->index == 0) {
            exchange_burst(&exchange, worker, 256);
            continue;
        }
        for (size_t left = random_size_between(worker, 1, 512); left > 0; left--)
            block_free(worker, exchange_swap(&exchange, worker, 0));
        usleep((useconds_t)random_size_between(worker, 16, 30000));
    }
}

static void run(struct round *round)
{
    stress_run_workers(round, round->threads, work, NULL);
    exchange_drain(&exchange);
}

SCENARIO("free-only", "one thread allocates, the others only free", run);
