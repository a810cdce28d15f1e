/* What a slow path does on its way out, while it holds nothing: it keeps decay going, by waking the
 * scavenger or, if there is none, by doing one step itself. */
#pragma once

#include "heap/decay.h"
#include "heap/scavenger.h"

/* True if it did a step. */
static inline bool upkeep_after_free(void)
{
    if (wr_scavenger_wake()) return false;
    wr_decay_tick();
    return wr_decay_step();
}

static inline void upkeep_after_alloc(void)
{
    wr_scavenger_start_if_due();
    /* Growth does not wait for the scavenger's next tick. */
    wr_decay_note_growth();
    if (!upkeep_after_free()) wr_decay_tidy_step();
}
