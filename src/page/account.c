#include "page/account.h"

#include "config/options.h"

struct account wr_account;

/* In both loops a failed CAS means that another thread's succeeded, and the decision depends on the
 * value alone, so ABA is harmless. */
void wr_raise_peak(shared_word *peak, uint64_t value)
{
    uint64_t most = shared_load(peak, relaxed);
    while (most < value && !shared_cas(peak, &most, value, relaxed)) {
    }
}

static bool fits(uint64_t held, size_t bytes)
{
    uint64_t limit = option(OPTION_LIMIT);
    return !limit || held + bytes <= limit;
}

bool wr_account_has_room(size_t bytes)
{
    return fits(account_held(), bytes);
}

bool wr_account_reserve(size_t bytes)
{
    if (bytes == 0) return true;
    uint64_t held = account_held();
    do {
        if (!fits(held, bytes)) return false;
    } while (!shared_cas(&wr_account.held, &held, held + bytes, relaxed));
    return true;
}

void wr_account_note_peak(void)
{
    wr_raise_peak(&wr_account.peak, account_held());
}

bool wr_account_charge(size_t bytes)
{
    if (!wr_account_reserve(bytes)) return false;
    wr_account_note_peak();
    return true;
}

void wr_account_credit(size_t bytes)
{
    if (bytes) shared_sub(&wr_account.held, bytes, relaxed);
}

bool wr_account_records(size_t bytes)
{
    if (!wr_account_charge(bytes)) return false;
    shared_add(&wr_account.records, bytes, relaxed);
    return true;
}

void wr_account_records_freed(size_t bytes)
{
    shared_sub(&wr_account.records, bytes, relaxed);
    wr_account_credit(bytes);
}

void wr_account_purge(size_t bytes)
{
    shared_add(&wr_account.purges, 1, relaxed);
    shared_add(&wr_account.purged_bytes, bytes, relaxed);
}

bool wr_account_append(struct table *table, size_t *index)
{
    if (!wr_account_records(table->record_bytes)) return false;
    if (wr_table_append(table, index)) return true;
    wr_account_records_freed(table->record_bytes);
    return false;
}
