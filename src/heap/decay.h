/* Decay: unused memory moves down the layers and, in the end, back to the kernel.
 *
 *   a tidy pass   starts an epoch; collects idle caches and returns old batches to their spans
 *   a purge pass  gives back dirty pages, free pages in sparse spans and kept mappings that are due
 *
 * Both start on each tick of the clock. A tidy pass also starts whenever the heap has grown, so
 * that blocks of a size that is out of fashion do not pin spans while fresh memory is taken.
 *
 * A pass is cut into steps of bounded cost. Any thread may take the next one, with a CAS, and
 * nobody waits for a step to end. */
#pragma once

#include "page/purge.h"

/* Starts the passes if a tick is due. */
void wr_decay_tick(void);

/* Starts a tidy pass if the heap has grown enough since the last. */
void wr_decay_note_growth(void);

/* Does one step. False if there was none left. */
bool wr_decay_step(void);

uint64_t wr_decay_ms_to_next_tick(void);

/* Whether any step since the last call left something for a later pass. */
bool wr_decay_take_pending(void);

/* Purges, and with `sweep` first sweeps, one of the region_count() * REGION_SLICES slices. */
void wr_decay_slice(size_t slice, bool sweep, struct purge *purge);
