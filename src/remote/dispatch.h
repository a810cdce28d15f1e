/* Sends freed blocks of the classes that have homes each to its own. Lock-free. */
#pragma once

#include "platform/base.h"

enum { MAX_DISPATCHED = TUNED(256, 6) };

/* Matches no block. */
enum { NO_HOME = 0 };

/* Moves the blocks of `own_home` to the front, in their order, and says how many there are. The
 * others are sent. `count` is at most MAX_DISPATCHED. */
size_t wr_dispatch(unsigned own_home, void **blocks, size_t count, uint64_t epoch);
