/* Without a scavenger, decay runs only in slow paths, and light traffic never leaves the cache. So
 * a thread that has freed much closes its own bins to allocation, which brings its next malloc
 * back. It does so until that memory has had time to decay, and at a bounded rate: a busy thread
 * loses a fraction of a percent meanwhile, and one that frees no more than it allocates nothing. */
#pragma once

#include "platform/base.h"

/* At the end of a slow path. `passes`: how many purge passes have begun. `enough`: the count by
 * which memory that is freed now will have gone back. */
void wr_recall_if_needed(uint64_t passes, uint64_t enough);
