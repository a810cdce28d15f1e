/* Each worker starts one short-lived thread after another. Some of those go on calling from a key's
 * destructor, after weir's own has run; some make their first call there, too late for weir's. */
#include "stress.h"

#include <limits.h>

/* The sanitizers finish with a thread at the start of the last round of destructors, and weir's
 * does its work two rounds after a first call. */
enum { LAST_DESTRUCTOR_ROUND = PTHREAD_DESTRUCTOR_ITERATIONS - 3 * STRESS_SANITIZED };

struct life {
    struct worker *worker; /* lent by the parent, which waits */
    bool calls_while_running;
    size_t destructor_rounds;
};

static struct exchange exchange;
static pthread_key_t late_key;

static void call_late(void *argument)
{
    struct life *life = argument;
    if (--life->destructor_rounds > 0)
        pthread_setspecific(late_key, life);
    else
        exchange_burst(&exchange, life->worker, 16);
}

static void *live(void *argument)
{
    struct life *life = argument;
    if (life->calls_while_running) exchange_burst(&exchange, life->worker, 128);
    if (life->destructor_rounds > 0) pthread_setspecific(late_key, life);
    return NULL;
}

static void work(struct worker *worker)
{
    while (stress_continues(worker)) {
        struct life life = {worker, true, 0};
        if (random_below(worker, 2)) {
            life.calls_while_running = random_below(worker, 2);
            life.destructor_rounds = 1 + random_below(worker, LAST_DESTRUCTOR_ROUND);
        }
        pthread_join(stress_start_thread(live, &life), NULL);
        if (random_below(worker, 64) == 0) weir_trim();
    }
}

static void run(struct round *round)
{
    if (pthread_key_create(&late_key, call_late)) stress_fail("cannot make a pthread key");
    stress_run_workers(round, round->threads, work, NULL);
    pthread_key_delete(late_key);
    exchange_drain(&exchange);
}

SCENARIO("churn", "threads start and end all the time, and call from their destructors", run);
