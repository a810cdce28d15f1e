#include "stress.h"

#include <unistd.h>

static struct exchange exchange;

/* One worker trims all the time and the others now and then, so that collectors meet too. */
static void work(struct worker *worker)
{
    while (stress_continues(worker)) {
        if (worker->index > 0) exchange_burst(&exchange, worker, 128);
        if (worker->index == 0 || random_below(worker, 64) == 0) weir_trim();
        if (worker->index == 0) usleep((useconds_t)random_size_between(worker, 1, 1000));
    }
}

static void run(struct round *round)
{
    stress_run_workers(round, round->threads, work, NULL);
    exchange_drain(&exchange);
}

SCENARIO("trim", "weir_trim() takes caches and tiles from under the load", run);
