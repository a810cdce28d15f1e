/* Where the kernel may use transparent huge pages. All of it is advice: a lost race costs a huge
 * page or some memory, never correctness. */
#pragma once

#include "page/claim.h"

/* For a claim that has clean pages. Decides for the granules that it is the first to use. */
void wr_huge_pages_consider(const struct claim *claim, enum page_use use);

/* Call before purging part of a granule, or khugepaged would fill it again. */
void wr_huge_pages_break(struct region *region, size_t granule);

/* Whether a mapping of its own, of this size, should have huge pages. */
bool wr_huge_pages_suit(size_t bytes, bool buffer);

/* Whether giving back `free_bytes` of a granule is worth the huge page that it may cost. */
bool wr_huge_pages_worth_breaking(const struct region *region, size_t granule, size_t free_bytes);
