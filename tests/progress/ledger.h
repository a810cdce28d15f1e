/* The blocks that a run's threads hold, in common: any thread may resize or free any of them. Each
 * is checked against all the others when it arrives, and its stamps are checked when it leaves. */
#pragma once

#include "platform/base.h"
#include "progress/tenants.h"

enum how { PLAIN, ZEROED, ALIGNED };

/* These return false if weir had no memory. */
bool ledger_allocate(size_t size, enum how how);
bool ledger_allocate_in(weir_heap *heap, size_t size, enum how how);
bool ledger_resize_one(size_t size);

/* Offers a block to weir_defrag_copy(). If it is copied, it is freed now or stays for later. */
void ledger_move_one(void);

/* False if there was none. */
bool ledger_free_one(void);

/* Drops the blocks of a heap that is about to be destroyed. */
void ledger_forget(const struct tenant *tenant);

size_t ledger_count(void);
void ledger_verify(void);
