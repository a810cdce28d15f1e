/* The purge delay, shortened as the process's control group nears its memory limit.
 *
 * The group's files are read at start-up and by the scavenger. In between, and without a scavenger,
 * its usage is taken to move with what weir holds. */
#pragma once

#include "platform/base.h"

/* At start-up: the limit that was read then, or 0. */
void wr_pressure_start(uint64_t limit);

/* Reads the files again, if they may matter and the caller may open files. */
void wr_pressure_update(void);

uint64_t wr_pressure_delay_ms(void);
