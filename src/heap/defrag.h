/* The heap's part of weir_defrag_copy(). Lock-free, and leaves errno alone. */
#pragma once

/* Copies all of a block that is not NULL to a better place, or gives NULL. Aborts with a message if
 * it is not a block in use. */
void *wr_heap_defrag_copy(const void *block, const char *call);
