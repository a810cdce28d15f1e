/* Whether the program touches the memory that it is given, and so has earned huge pages.
 *
 * The heap grows on trial, in small pages, until the process's page faults show that enough of the
 * growth was touched. mincore would be more exact, but systemd's usual filter kills its caller.
 * Any thread may call these; a lost race makes a verdict early or late, no more. */
#pragma once

#include "platform/base.h"

/* A trial starts afresh once it is this long, so that an old, sparse part of the heap does not
 * count against the new. */
#define DENSITY_TRIAL_BYTES (TUNED(16, 2) * MIB)

bool wr_heap_is_dense(void);

/* Counts clean pages that the heap has taken. True if that ended the trial. */
bool wr_density_note_growth(size_t bytes, bool for_large_blocks);

/* For a region that a large block opens. Huge pages hide how much is touched, so this starts a new
 * trial, unless one that was mostly of large blocks has passed since the last such region. */
void wr_density_note_new_region(void);
