/* The tool's side of upkeep/mailbox.h. */
#pragma once

#include "ctl/target.h"

/* Gives the result. Fails if there is none within the target's patience. */
uint64_t request(const struct target *target, enum verb verb, uint64_t argument);

/* Has the target review its lease soon, and does not wait. */
void ring(const struct target *target);
