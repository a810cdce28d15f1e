/* Which tiles a claim goes for. Dirty ones come before clean ones, low regions before high ones,
 * and the fullest granule before the others, so that the emptiest drain and go back whole. */
#pragma once

#include "page/claim.h"

/* Claims that cross granules can defeat each other for ever. After this many defeats a thread moves
 * on, in the end to new addresses that nobody else can see yet. */
enum { MAX_DEFEATS = TUNED(16, 2) };

#define NO_RUN SIZE_MAX

/* The first tile of a run of `count` such tiles in a region, or NO_RUN. If there is none at any
 * alignment, it lowers the region's bound. */
size_t wr_search_region(struct region *region, size_t count, size_t alignment,
                        enum tile_choice choice);

/* Finds a run and claims it. Lock-free: it passes over the regions once. */
bool wr_search_and_claim(size_t count, size_t alignment, enum tile_choice choice,
                         struct claim *claim);
