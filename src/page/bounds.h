/* Where a search need not look: a tree over the regions, so that its cost does not grow with the
 * heap. Each node has a length that no run of free tiles below it exceeds. Dirty tiles have a
 * second tree.
 *
 *   raise   after a free, sets each node from the region to the root to "unknown"
 *   lower   tags a node, looks below it, and then replaces its own tag with a CAS
 *
 * The free and the raise, and the tag and the look, are seq_cst. So either the look sees the free,
 * or the raise sees the tag and the CAS fails. A tag has a generation against ABA, and searches
 * take it for "unknown", so a stopped thread hides nothing but the tiles that it was freeing. */
#pragma once

#include "page/region.h"

/* Which free tiles a search may use. The value is the shift that selects them in a granule's word.
 */
enum tile_choice { ANY_FREE = 0, ONLY_DIRTY = GRANULE_TILES };

void wr_bounds_raise(struct region *region, enum tile_choice choice);

/* The two halves of lowering a region's own node. */
uint64_t wr_bounds_tag(struct region *region, enum tile_choice choice);
void wr_bounds_lower(struct region *region, enum tile_choice choice, uint64_t tag, size_t length);

/* The first region, from number `from` on, that may have `length` such tiles in a row; or NULL. */
struct region *wr_bounds_next(size_t from, size_t length, enum tile_choice choice);
