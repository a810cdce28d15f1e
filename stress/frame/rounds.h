/* Running scenarios in rotation, with a check of the heap after each round. */
#pragma once

#include "stress.h"

struct plan {
    const struct scenario **scenarios;
    size_t count;
    size_t threads;
    double seconds;
    uint64_t seed;
};

/* Returns only if all went well. */
void stress_run_plan(const struct plan *plan);
