/* Gives back the kernel pages inside sparse spans that only free blocks cover. They stay charged to
 * the span, so using them again cannot fail. The same look finds the granules that have filled up,
 * and should have huge pages again. */
#pragma once

#include "page/purge.h"

/* Lock-free: holds one span at a time. */
void wr_sweep_slice(struct region *region, size_t slice, struct purge *purge);
