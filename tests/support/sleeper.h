/* A thread that does one piece of work on request and otherwise sleeps. */
#pragma once

#include "support/test.h"

#include <semaphore.h>

struct sleeper {
    pthread_t thread;
    sem_t go, done;
    void (*work)(void);
};

static inline void *sleeper_main(void *argument)
{
    struct sleeper *sleeper = argument;
    for (;;) {
        while (sem_wait(&sleeper->go) != 0) {
        }
        if (!sleeper->work) return NULL;
        sleeper->work();
        sem_post(&sleeper->done);
    }
}

static inline void sleeper_start(struct sleeper *sleeper)
{
    sem_init(&sleeper->go, 0, 0);
    sem_init(&sleeper->done, 0, 0);
    sleeper->thread = start_thread(sleeper_main, sleeper);
}

static inline void sleeper_do(struct sleeper *sleeper, void (*work)(void))
{
    sleeper->work = work;
    sem_post(&sleeper->go);
    while (sem_wait(&sleeper->done) != 0) {
    }
}

static inline void sleeper_end(struct sleeper *sleeper)
{
    sleeper->work = NULL;
    sem_post(&sleeper->go);
    join_thread(sleeper->thread);
}
