/* Whether the program touches the memory that it is given, and so has earned huge pages. The calls
 * that would say so exactly, getrusage and mincore, are among those that sandboxes kill for.
 *
 *   small blocks   are touched once they are handed out, so the evidence is a span that fills up
 *   other blocks   are sampled: when the next one is taken, weir looks whether a word in the depth
 *                  of the last one is still zero
 *
 * Each sort has a balance, which untouched growth lowers and touched growth raises. It is capped,
 * so a program that changes its ways soon gets other pages. Any thread may call these; a lost race
 * makes a verdict early or late, no more. */
#pragma once

#include "page/region.h"

/* One write to a block up to this size touches enough of it to deserve huge pages. */
#define MAX_SMALL_BYTES (32 * KIB)

/* A buffer that is sized for the worst is used from one end, and seldom deeper than this. A sample
 * lies just within, where a look cannot bring in a huge page that the block has not earned. */
#define END_BYTES (512 * KIB)

/* For memory that was never used, and is now cut into blocks of `block_bytes`. */
void wr_density_note_new(const char *start, size_t bytes, size_t block_bytes);

/* For such memory, when the last of its blocks has been handed out. */
void wr_density_note_filled(size_t bytes, size_t block_bytes);

/* Looks at the sample now, before a verdict on the next block. */
void wr_density_review(void);

/* The same, if it is in memory that is about to go back to the kernel. */
void wr_density_note_loss(const char *start, size_t bytes);

/* Whether the next `bytes` for this use are likely to be touched all over. */
bool wr_density_expects(enum tile_use use, size_t bytes);

/* Whether larger blocks have been found untouched. */
bool wr_density_has_doubts(void);

/* Whether the kernel page at `page` has been written, as far as a few of its words tell. */
bool wr_density_is_touched(const char *page);

/* A child starts without its parent's evidence. */
void wr_density_after_fork(void);
