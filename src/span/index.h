/* Which spans of the commons have free blocks: for each kind, a three-level bitmap (regions, words,
 * tiles) that yields the lowest first. Filling low spans lets the high ones empty out.
 *
 * It holds hints only. Holding a span grants, and a stale hint is dropped, never waited for.
 *
 * No hint is lost. A thread that makes room changes the span and then looks at the hint; one that
 * clears a hint then looks at the span again, and likewise between the levels. All of these steps
 * are seq_cst, so one of the two threads sees the other. A thread stopped in between hides at most
 * one region's spans of one kind, and the others make new spans meanwhile. */
#pragma once

#include "span/span.h"

void wr_index_add(struct span span, unsigned kind);

/* Clears the hint, unless it is true after all. */
void wr_index_drop(struct span span, unsigned kind);

/* Holds the lowest span with room and returns its free count, or 0. One bounded pass. */
size_t wr_index_hold_lowest(unsigned kind, struct span *span);
