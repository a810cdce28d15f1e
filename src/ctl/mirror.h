/* Runs the code of stats/ on the target: the other side of ctl/afar.h. */
#pragma once

#include "ctl/target.h"

/* Calls `read`, whose census and list of heaps are then the target's. If those lead to an address
 * that cannot be read, or go on beyond the target's patience, `read` is abandoned where it stands.
 * It may be called again, since a heap that changes can look damaged for a moment. */
enum status mirror_run(const struct target *target, void (*read)(void *context), void *context);
