/* Says on stderr what a program did to a guarded block. A report takes no lock, does not allocate,
 * and needs only a few words of the caller's stack. */
#pragma once

#include "check/guard_pool.h"

/* For a fault at an address that is_guarded(). `context` is the handler's third argument. Silent
 * for the thread's last fault over again, and for one in a live block's own page that the program
 * will handle. If the fault `is_fatal`, no slot is taken again. False if the page is open by now,
 * so that the instruction may not fault a second time. */
bool wr_guard_report_fault(const void *address, const void *context, bool is_fatal);

/* These two abort. The first is for a pointer that is no live block; the second for a byte beside
 * the block, in a slot that the caller has CLOSING. */
_Noreturn void wr_guard_report_misuse(struct guard_pool *pool, const void *address,
                                      const char *call, bool is_free, const struct trace *trace);
_Noreturn void wr_guard_report_damage(struct guard_pool *pool, size_t index, const void *address,
                                      const char *call);
