/* The cache: one lock-free hash table that all threads share. An entry never changes; a write puts
 * a new one in its place and retires the old. Every thread that calls these functions, or allocates
 * at all, is registered with liburcu. */
#pragma once

#include "buffer.h"

/* Also installs the out-of-memory handler that evicts. False, with errno set, on failure. */
bool table_init(void);

/* The value stays valid until the caller's read-side section ends. */
bool table_find(struct text key, struct text *value);

/* The rest are called outside a read-side section. */

/* False if evicting did not make room. The old value may have been evicted too. */
bool table_set(struct text key, struct text value);
bool table_delete(struct text key);
size_t table_count(void);

/* One pass that moves entries out of sparse memory. Returns how many it moved. */
size_t table_defragment(void);
