/* A deed says that a span, or a large or giant block, is a named heap's. It can be found from the
 * address, for a free, and from the heap, for its end. A process without named heaps has none of
 * this mapped.
 *
 * The map has an entry for each tile of a span, and for the first of a larger block: the deed's
 * index, and below it the heap's key plus the size class. The CAS that clears the first entry
 * revokes the deed, before the memory can be anyone else's. */
#pragma once

#include "page/region.h"
#include "span/named.h"

enum { DEED_LEAF_SHIFT = 32 };
enum { DEED_ROOT_ENTRIES = 1 << (ADDRESS_BITS - DEED_LEAF_SHIFT) };
enum { DEED_LEAF_ENTRIES = 1 << (DEED_LEAF_SHIFT - TILE_SHIFT) };

/* A record of the table wr_deeds. */
struct deed {
    struct stack_link link; /* among the blank ones of its heap, or those of no heap */
    shared_word next;       /* of all that its heap has, blank or not: an index plus one, or 0 */
    shared_word subject;    /* what it was granted with; 0 while it is blank */
};

extern HIDDEN struct table wr_deeds;

/* The map's root, or 0. It and its leaves are each set once. */
extern HIDDEN shared_word wr_deed_root;

/* The first leaf's address, and below that its number plus one; set once. Most processes have no
 * other, and a free then waits for one load fewer. */
extern HIDDEN shared_word wr_first_deed_leaf;
enum { LEAF_TAGS = 2 * DEED_ROOT_ENTRIES, LEAF_ALIGNMENT = 4096 };

/* NULL if no deed was ever near. Relaxed is enough, as in address_entry(). */
ALWAYS_INLINE shared_word *deed_entry(const void *address)
{
    size_t tile = (uintptr_t)address >> TILE_SHIFT, number = tile / DEED_LEAF_ENTRIES;
    uint64_t first = shared_peek(&wr_first_deed_leaf);
    if (likely(first % LEAF_TAGS == number + 1))
        return (shared_word *)(first / LEAF_TAGS * LEAF_ALIGNMENT) + tile % DEED_LEAF_ENTRIES;
    const shared_word *root = (const shared_word *)shared_peek(&wr_deed_root);
    shared_word *leaf = root ? (shared_word *)shared_peek(&root[number]) : NULL;
    return leaf ? &leaf[tile % DEED_LEAF_ENTRIES] : NULL;
}

/* The entry for an address that weir has mapped; 0 in the default heap. */
ALWAYS_INLINE uint64_t deed_at(const void *address)
{
    const shared_word *entry = deed_entry(address);
    return entry ? shared_peek(entry) : 0;
}

/* For a visitor that has charged the heap, and owns the memory. `size_class` is 0 for a block of
 * its own. `subject` is not 0. False if there is no memory for the records. */
bool wr_deed_grant(struct named *heap, unsigned size_class, const void *start, uint64_t subject);

/* Revokes the deed that deed_at() has given, and credits the heap. Does nothing if another thread
 * has revoked it first. */
void wr_deed_revoke(const void *start, uint64_t entry, size_t bytes);

/* The handle of the open heap that a live block is in, or 0. Aborts, naming `call`, if that heap
 * has been destroyed. */
uint64_t wr_deed_holder(const void *block, const char *call);

/* For the last visitor: walks the heap's deeds. `*cursor` starts at 0. Gives 0 at the end. A deed
 * may be revoked at any time. */
uint64_t wr_deed_next_subject(const struct named *heap, uint64_t *cursor);

/* Drops a reference to a heap's record. */
void wr_deed_unrefer(struct named *heap);
