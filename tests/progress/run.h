/* One run: a process from before weir's constructors to the last check of its heap. */
#pragma once

#include "progress/scheduler.h"

/* Where a run stops a thread; it does so once at most. */
enum stopping {
    STOP_NEVER,
    STOP_AT_VISIT,    /* at the `stop_visit`th site that any thread comes to */
    STOP_AT_NEW_SITE, /* at the first site where no earlier run has */
    STOP_AT_NEW_PAIR, /* the same, but a site is new again after each other site */
};

/* In memory that the runs share with the process that starts them. */
struct campaign {
    enum stopping stopping;
    uint64_t stop_visit;
    bool signals; /* a worker gets a signal in place of the stop, and others at random */
    bool is_wanted[MAX_SITES]; /* for STOP_AT_NEW_SITE */
    bool stopped_at[MAX_SITES];
    bool scavenger_was_at[MAX_SITES]; /* with `signals`, all of which it blocks */
    bool stopped_between[MAX_SITES][MAX_SITES];

    /* Of the latest run. */
    uint64_t visits;
    const struct site *stop_site;
    uint64_t trace;
};

/* Puts the calling process under the scheduler. It exits with 0 if all goes well. */
void run_begin(struct campaign *campaign, uint64_t seed, const char *folder);

/* The main thread's part, once the constructors have run. */
_Noreturn void run_main(void);

/* For a worker: forks, and goes on in both processes, the child first. */
void run_fork(void);
