#include "stress.h"

#include <unistd.h>

/* ThreadSanitizer itself takes many seconds over a thousand; --threads still allows that. */
enum { CROWD_THREADS = WEIR_TSAN ? 100 : 1000, MAX_SLEEP_US = 100000 };

static struct exchange exchange;

static void work(struct worker *worker)
{
    /* Every thread has a cache before any of them ends. */
    exchange_burst(&exchange, worker, 4);
    pthread_barrier_wait(worker->shared);
    while (stress_continues(worker)) {
        exchange_burst(&exchange, worker, 32);
        usleep((useconds_t)random_below(worker, MAX_SLEEP_US));
    }
}

static void run(struct round *round)
{
    size_t threads = max_size(round->threads, CROWD_THREADS);
    pthread_barrier_t barrier;
    pthread_barrier_init(&barrier, NULL, (unsigned)threads);
    stress_run_workers(round, threads, work, &barrier);
    pthread_barrier_destroy(&barrier);
    exchange_drain(&exchange);
}

SCENARIO("crowd", "1,000 threads (100 under TSan), or --threads if that is more", run);
