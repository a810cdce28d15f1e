/* A growing array of records that never move, are never unmapped and never change type. A thread
 * with a stale index may therefore always read the record. A new record is all zero. */
#pragma once

#include "platform/atomic.h"

enum { TABLE_INDEX_BITS = 22, TABLE_MAX_RECORDS = (1 << TABLE_INDEX_BITS) - 1 };

struct table {
    size_t record_bytes;
    unsigned first_shift;                     /* chunk k holds 1 << (first_shift + k) records */
    shared_word chunks[TABLE_INDEX_BITS + 1]; /* each set once, by whoever needs it first */
    shared_word count;
};

/* Maps the record at `index` if need be. Lock-free. False if there is no memory. */
bool wr_table_reserve(struct table *table, size_t index);

/* Adds a record. Lock-free. False if there is no memory. */
bool wr_table_append(struct table *table, size_t *index);

/* Acquire: pairs with the release in wr_table_append(), so every counted record is mapped. */
static inline size_t table_count(const struct table *table)
{
    return shared_load(&table->count, acquire);
}

/* `index` is below a count that the caller has seen, or reserved. */
static inline void *table_at(const struct table *table, size_t index)
{
    size_t position = index + ((size_t)1 << table->first_shift);
    unsigned shift = highest_bit(position);
    char *chunk = (char *)shared_load(&table->chunks[shift - table->first_shift], relaxed);
    return chunk + (position - ((size_t)1 << shift)) * table->record_bytes;
}
