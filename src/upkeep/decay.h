/* Decay: unused memory moves down the layers and, in the end, back to the kernel.
 *
 *   a tidy pass   starts an epoch; collects idle caches and returns old batches to their spans
 *   a purge pass  gives back dirty tiles, free pages in sparse spans and kept mappings that are
 * due, and spare addresses; and restores the huge pages of granules that have filled up
 *
 * Both start on each tick of the clock. A tidy pass also starts whenever the heap has grown, so
 * that blocks of a size that is out of fashion do not pin spans while fresh memory is taken.
 *
 * A pass is cut into steps of bounded cost. Any thread may take the next one, with a CAS, and
 * nobody waits for a step to end. */
#pragma once

#include "platform/base.h"

/* Starts the passes if a tick is due. */
void wr_decay_tick(void);

/* Offsets growth, and starts a tidy pass if the heap has grown enough since the last. */
void wr_decay_note_growth(void);

/* Does one step of the tidy pass, or else of the purge pass. False if there was none left. */
bool wr_decay_step(void);

/* The same for the tidy pass alone, whose steps are the short ones. */
bool wr_decay_tidy_step(void);

uint64_t wr_decay_ms_to_next_tick(void);

/* Whether any step since the last call left something for a later pass. */
bool wr_decay_take_pending(void);

/* A whole purge pass at once, with or without the sweep of sparse spans. Without, it visits only
 * regions that have dirty tiles. Returns the bytes. */
size_t wr_decay_purge_all(uint64_t delay_ms, bool sweep);
