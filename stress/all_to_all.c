#include "stress.h"

static struct exchange exchange;

static void work(struct worker *worker)
{
    while (stress_continues(worker)) exchange_burst(&exchange, worker, 1024);
}

static void run(struct round *round)
{
    stress_run_workers(round, round->threads, work, NULL);
    exchange_drain(&exchange);
}

SCENARIO("all-to-all", "every thread frees every other thread's blocks", run);
