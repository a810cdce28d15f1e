/* What the threads of a run do. */
#pragma once

#include "platform/base.h"

/* The circumstances of one run, which its seed decides. */
struct scenario {
    size_t limit;    /* workers set this limit, and a handler; or 0 */
    bool faults;     /* system calls fail now and then */
    bool profiled;   /* WEIR_PROFILE and WEIR_STATS are on */
    bool forks;      /* a worker forks */
    bool exits;      /* the main thread ends with exit(), not pthread_exit() */
    bool big;        /* large and giant blocks are common */
    bool hoards;     /* a worker makes enough batches to fill a kernel page */
    bool requests;   /* weir-ctl posts some */
    bool heaps;      /* many blocks are in named heaps */
    bool guarded;    /* WEIR_GUARD is on */
    size_t sizes[3]; /* few, so that the threads meet in the same spans */
};

extern struct scenario scenario;

/* Decides the scenario, and sets the environment for it. Profiles go into `folder`. */
void workload_choose(const char *folder);

/* A worker's random calls. */
void workload_random(void);

/* Whether the calling thread is writing a profile. */
bool workload_is_profiling(void);

/* The tour: one thread allocates in every tier, and a second frees everything and trims. Every
 * allocation must succeed. */
void workload_tour_allocate(void);
void workload_tour_free(void);
