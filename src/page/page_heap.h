/* The central page heap: runs of pages for spans and large blocks. Any thread may call anything
 * here, and all of it is lock-free. */
#pragma once

#include "page/region.h"

/* Takes `count` pages, aligned to `alignment` pages (a power of two, at most a granule): dirty ones
 * if it can. False if the kernel or the limit refuses. */
bool wr_pages_take(size_t count, size_t alignment, enum page_use use, struct pages *pages);

/* The same for pages that are all dirty, so that the heap does not grow. */
bool wr_pages_take_dirty(size_t count, struct pages *pages);

/* Takes exactly these pages, if they are free. */
bool wr_pages_take_at(struct pages pages);

/* Frees pages. They stay in memory, dirty, until they are used again or decay. */
void wr_pages_give(struct pages pages);

/* Frees pages and gives them back to the kernel at once. Returns how many bytes went back: pages
 * that are locked in memory stay dirty. */
size_t wr_pages_give_purged(struct pages pages);

/* Whether pages that were just taken hold only zeros. */
bool wr_pages_are_zero(struct pages pages);

/* Zeroes the first `bytes` of pages that were just taken, touching only those that need it. */
void wr_pages_clear(struct pages pages, size_t bytes);
