/* Gets some thread of the target to look at its mailbox. Nothing in the process polls, and it is
 * sent no signal. None of the program's own threads is stopped. */
#pragma once

#include "ctl/target.h"

/* Wakes the scavenger if it sleeps, or else turns each thread's next malloc into a slow path. */
void nudge(const struct target *target);
