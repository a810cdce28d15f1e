/* From any address to the region or giant block there. Both start on a granule, a 2 MiB boundary.
 * A two-level radix table whose leaves are mapped on demand and stay. */
#pragma once

#include "platform/atomic.h"

enum {
    GRANULE_SHIFT = 21,
    ADDRESS_BITS = 48, /* Linux maps nothing higher unless it is asked to */
    LEAF_BITS = 14,
    LEAF_ENTRIES = 1 << LEAF_BITS,
    ROOT_ENTRIES = 1 << (ADDRESS_BITS - GRANULE_SHIFT - LEAF_BITS),
};
#define GRANULE_BYTES ((size_t)1 << GRANULE_SHIFT)

/* An entry is 0, a `struct region *` (in each of its granules), or the size of a giant block plus
 * ENTRY_GIANT (in its first granule only). It is written by the thread that owns the mapping. */
enum { ENTRY_GIANT = 1 };

extern HIDDEN shared_word wr_address_root[ROOT_ENTRIES];

/* Makes the entries for a range exist. False if there is no memory for that. */
bool wr_address_map_prepare(const void *start, size_t bytes);

/* For an address that is known only when nothing may fail any more. The first gives NULL if there
 * is no memory. The second prepares `address` with the leaf, or frees the leaf if that is NULL or
 * needs none. */
void *wr_address_map_spare_leaf(void);
void wr_address_map_use_leaf(void *leaf, const void *address);

/* NULL if the address was never prepared. Relaxed is enough: whoever holds a block got it, by some
 * chain of releases and acquires, from the thread that prepared its address. */
static inline shared_word *address_entry(const void *address)
{
    uintptr_t granule = (uintptr_t)address >> GRANULE_SHIFT;
    if (granule >> LEAF_BITS >= ROOT_ENTRIES) return NULL;
    shared_word *leaf = (shared_word *)shared_load(&wr_address_root[granule >> LEAF_BITS], relaxed);
    return leaf ? &leaf[granule % LEAF_ENTRIES] : NULL;
}

static inline uint64_t address_lookup(const void *address)
{
    shared_word *entry = address_entry(address);
    return entry ? shared_load(entry, relaxed) : 0;
}
