/* Worker 0 rains signals on the others, whose handlers allocate and free while the threads
 * themselves do. Some of the threads are starting or ending just then. */
#include "stress.h"
#include "upkeep/scavenger.h"

#include <errno.h>
#include <signal.h>
#include <time.h>
#include <unistd.h>

enum { SIGNAL_EVERY_NS = 50000 };

/* Apart, so that the handlers' exchanges do not order the threads' own calls. */
static struct exchange of_threads, of_handlers;
static _Atomic uint64_t signals_handled;

static void use_heap(int number)
{
    (void)number;
    int saved = errno;
    struct worker worker = {
        .random = atomic_fetch_add_explicit(&signals_handled, 1, memory_order_relaxed)};
    for (size_t left = 1 + random_below(&worker, 4); left > 0; left--) {
        stamped block = block_new(&worker, random_size(&worker));
        if (random_below(&worker, 8) == 0)
            block = block_resize(&worker, block, random_size(&worker));
        block_free(&worker, exchange_swap(&of_handlers, &worker, block));
    }
    errno = saved;
}

static void allow_signal(bool allowed)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGUSR1);
    pthread_sigmask(allowed ? SIG_UNBLOCK : SIG_BLOCK, &set, NULL);
}

/* The sanitizers cannot run a handler in a thread that they have not finished starting or ending.
 */
static void *visit(void *worker)
{
    allow_signal(true);
    exchange_burst(&of_threads, worker, 128);
    allow_signal(!STRESS_SANITIZED);
    return NULL;
}

/* libweir-core starts it from an allocation, which must not be a handler's. Once this thread has a
 * cache it counts beside the main one, so the scavenger stays for as long as it lives. */
static void keep_the_scavenger(struct worker *worker)
{
    block_free(worker, block_new(worker, 100));
    if (wr_scavenger_is_missing()) wr_scavenger_start(pthread_create);
}

static void work(struct worker *worker)
{
    keep_the_scavenger(worker);
    while (stress_continues(worker)) {
        if (worker->index == 0) {
            kill(getpid(), SIGUSR1);
            nanosleep(&(struct timespec){.tv_nsec = SIGNAL_EVERY_NS}, NULL);
        } else if (random_below(worker, 8) == 0) {
            allow_signal(!STRESS_SANITIZED);
            pthread_t visitor = stress_start_thread(visit, worker);
            allow_signal(false);
            pthread_join(visitor, NULL);
        } else {
            visit(worker);
            if (random_below(worker, 256) == 0) weir_trim();
        }
    }
    allow_signal(false);
}

static void run(struct round *round)
{
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = use_heap, .sa_flags = SA_RESTART}, NULL);
    allow_signal(false);
    stress_run_workers(round, round->threads, work, NULL);
    /* Ignoring the signal drops one that is pending. */
    signal(SIGUSR1, SIG_IGN);
    allow_signal(true);
    exchange_drain(&of_threads);
    exchange_drain(&of_handlers);
}

SCENARIO("signals", "signal handlers allocate and free, whatever call they interrupt", run);
