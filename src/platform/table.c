#include "platform/table.h"

#include "platform/memory.h"

bool wr_table_reserve(struct table *table, size_t index)
{
    unsigned shift = highest_bit(index + ((size_t)1 << table->first_shift));
    return wr_os_map_records_once(&table->chunks[shift - table->first_shift],
                                  table->record_bytes << shift) != NULL;
}

bool wr_table_append(struct table *table, size_t *index)
{
    uint64_t count = shared_load(&table->count, relaxed);
    /* A failed CAS means that another append succeeded; the count only grows, so there is no ABA.
     * Release: publishes the chunk to the acquire in table_count(). */
    do {
        if (count == TABLE_MAX_RECORDS || !wr_table_reserve(table, count)) return false;
    } while (!shared_cas(&table->count, &count, count + 1, release));
    *index = count;
    return true;
}
