/* The pace of every timed row: warm up until the heap has settled, then time half a second.
 *
 * A workload is an endless series of equal steps, and asks how many to take next:
 *
 *     struct steady steady = steady_begin(bench, (struct pace){.step = 1, .turnover = live});
 *     while (steady_next(&steady)) take(steady.steps);
 *
 * A slower allocator takes fewer steps of the same series. --work multiplies every duration. */
#pragma once

#include "harness/bench.h"

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Both in operations, over all threads. */
struct pace {
    size_t step;
    size_t turnover; /* allocates as many blocks as are live */
};

struct steady {
    size_t steps; /* to take now */
    bool timing;  /* the warm-up is over */

    struct bench *bench;
    struct pace pace;
    /* Of the phase: warm-up or timing. Times are from now_ns(). */
    uint64_t began, slice_began;
    size_t operations;
    /* When the heap last grew, and to what. */
    uint64_t grew;
    size_t operations_at_growth, resident;
};

struct steady steady_begin(struct bench *bench, struct pace pace);

/* Sets `steps`, or returns false when the row has been timed. It starts and stops the clocks, and
 * reports `warm_up_operations`, `warm_up_seconds`, and `settled`: 0 if a bound ended the warm-up.
 */
bool steady_next(struct steady *steady);

#ifdef __cplusplus
}
#endif
