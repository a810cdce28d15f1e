/* Threads that live through a whole row, and take its steps side by side. Each runs:
 *
 *     set up; while (crew_next(crew)) take(crew->steady.steps); clean up; */
#pragma once

#include "harness/steady.h"

#include <pthread.h>

struct crew;

typedef void crew_body(struct crew *crew, size_t index, void *context);

struct crew {
    struct steady steady; /* written only while every member waits in crew_next() */
    bool dismissed;       /* likewise */
    size_t threads;
    crew_body *body;
    void *context;
    pthread_barrier_t gate; /* the members and the thread that paces them */
};

/* Times `body` on `threads` new threads, numbered from 0. */
void crew_run(struct bench *bench, size_t threads, struct pace pace, crew_body *body,
              void *context);

/* Waits for the other members, and returns false when the row has been timed. */
bool crew_next(struct crew *crew);

/* The CPUs that this process may use. */
size_t core_count(void);
