/* Copies the profiler's records out of the target, while it runs. */
#pragma once

#include "ctl/target.h"

struct harvest {
    const struct target *target;
    void *by_address;          /* a tree of the stacks so far */
    struct call_stack *newest; /* the copies, whose tallies are of the window alone */
    uint64_t lost_samples;
    uint64_t cpu_deadline_ms;
    unsigned walks;
    bool has_lease;
};

/* These two bracket a window. Its live blocks are those of `session` and later ones. Both fail if
 * the records are damaged. */
void harvest_begin(struct harvest *harvest, const struct target *target);
void harvest_end(struct harvest *harvest, uint32_t session);
