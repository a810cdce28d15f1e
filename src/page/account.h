/* The bytes that weir holds, and the limit on them.
 *
 * held = tiles that are in use or dirty, each with its share of the region's records
 *      + giant blocks, in use or kept
 *      + other records: regions' headers, caches, batches, profiles
 *
 * Memory is charged before it is touched and credited after it is given back, so `held` never
 * understates. */
#pragma once

#include "platform/table.h"

struct account {
    OWN_LINE shared_word held;
    shared_word peak;
    shared_word records; /* the "other records" part of `held` */
    shared_word giant;   /* the part that is in giant blocks in use */
    shared_word swept;   /* the part of `held` that spans have given back to the kernel */
    shared_word purges;
    shared_word purged_bytes;
};
FILLS_WHOLE_LINES(struct account);

/* Written by any thread, through the functions below. */
extern HIDDEN struct account wr_account;

/* False, and nothing changes, if the limit would be passed. Lock-free. */
bool wr_account_charge(size_t bytes);
void wr_account_credit(size_t bytes);

/* Whether a charge would succeed now. */
bool wr_account_has_room(size_t bytes);

/* The two halves of a charge, for one that may be credited again without any use. */
bool wr_account_reserve(size_t bytes);
void wr_account_note_peak(void);

/* A charge and a credit for records. */
bool wr_account_records(size_t bytes);
void wr_account_records_freed(size_t bytes);

/* wr_table_append(), with a charge for the record. */
bool wr_account_append(struct table *table, size_t *index);

void wr_raise_peak(shared_word *peak, uint64_t value);

/* Counts one return of memory to the kernel. */
void wr_account_purge(size_t bytes);

static inline size_t account_held(void)
{
    return shared_load(&wr_account.held, relaxed);
}

/* The most that can be in memory. */
static inline size_t account_unswept(void)
{
    size_t held = account_held();
    return held - min_size(held, shared_load(&wr_account.swept, relaxed));
}
