/* Which allocations get a slot. */
#pragma once

#include "check/guard_pool.h"

/* For an allocation that finds wr_countdown run out: says whether it is a sample, and starts the
 * next count. One that cannot be guarded starts it too, or its like would all come here. */
bool wr_guard_is_sample(bool is_eligible);

uint64_t wr_guard_random(void);

/* A block's origin is a hash of its stack. This gives that, or 0 if the sample must do without a
 * slot, when `live` others are taken. wr_guard_dismiss() follows once the slot is given up. */
uint64_t wr_guard_admit(struct guard_pool *pool, const struct trace *trace, size_t live);
void wr_guard_dismiss(struct guard_pool *pool, uint64_t origin);
