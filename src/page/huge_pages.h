/* Where the kernel may use transparent huge pages. All of it is advice: a lost race costs a huge
 * page or some memory, never correctness. */
#pragma once

#include "page/claim.h"
#include "platform/memory.h"

/* A huge page is given up for this much free memory, and brought back for somewhat less. */
#define WORTH_BREAKING_BYTES (GRANULE_BYTES / 4)
#define WORTH_RESTORING_BYTES (WORTH_BREAKING_BYTES / 4 * 3)

/* At start-up: what the system offers. */
void wr_huge_pages_start(enum huge_offer offer);
void wr_huge_pages_after_fork(void);

/* For a claim that has clean tiles, and has been charged. */
void wr_huge_pages_consider(const struct claim *claim, enum tile_use use);

/* The same for a new mapping of `bytes` that holds one block of `size`. */
void wr_huge_pages_consider_mapping(char *start, size_t bytes, size_t size, enum tile_use use);

/* Gives such a mapping one advice throughout. False if it had no other. */
bool wr_huge_pages_merge_mapping(char *start, size_t bytes);

/* Whether giving back `free_bytes` of a granule is worth the huge page that it may cost. */
bool wr_huge_pages_worth_breaking(struct region *region, size_t granule, size_t free_bytes);

/* Call before purging part of a granule, with an address in that part. Otherwise the kernel would
 * keep the whole huge page, and khugepaged would fill the hole. `in_span`: the tile stays in use.
 */
void wr_huge_pages_break(struct region *region, char *address, bool in_span);

/* Whether decay has yet to try for this granule's huge page. */
bool wr_huge_pages_are_unexamined(const struct region *region, size_t granule);

/* Tries, for a granule that is nearly full. `doubtful`: its tiles that are not of small blocks. */
void wr_huge_pages_restore(struct region *region, size_t granule, uint64_t doubtful);
