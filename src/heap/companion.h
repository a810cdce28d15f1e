/* The private link between the allocator and its companion library, libweir-rcu, which holds
 * retired blocks until their grace period ends.
 *
 * The weir_private_* functions are exported but are no part of the API: they may change in any
 * release, so the two libraries must be of the same one. */
#pragma once

#include "platform/atomic.h"

#define COMPANION_VERSION \
    (WEIR_VERSION_MAJOR * 1000000U + WEIR_VERSION_MINOR * 1000U + WEIR_VERSION_PATCH)

/* What the companion does for the allocator: see the wr_companion_* functions. */
struct companion {
    bool (*reclaim)(void);
    uint64_t (*pending_bytes)(void);
    bool (*retired_in_vain)(void);
    bool (*is_waiting_for_caller)(void);
};

/* What the companion borrows from platform/, so that its system calls pass the same seam. */
struct companion_os {
    bool (*barrier_all_threads)(void);
    void (*wait)(shared_word *word, uint64_t value, uint64_t timeout_ms);
    void (*wake_all)(shared_word *word);
    uint64_t (*now_ms)(void);
    uint32_t (*generation)(void);
};

/* NULL unless `version` is the allocator's own COMPANION_VERSION. */
WEIR_API_ const struct companion_os *weir_private_os(unsigned version);

/* From now on the allocator calls `companion`, which must last as long as the process. */
WEIR_API_ void weir_private_attach(const struct companion *companion);

/* Called, with nothing held, when the heap has failed a request. Frees what retired blocks it can,
 * and returns true if any were freed since this thread last asked, so that a retry may succeed.
 * Other threads can keep that true for ever: the caller bounds its retries.
 *
 * Without a companion it returns false at once. With one it may wait, for a bounded time, and never
 * for a grace period that the caller is known to hold up. Leaves errno alone. */
bool wr_companion_reclaim(void);

/* The usable bytes of blocks that are retired and not yet freed. Neither waits nor allocates. */
uint64_t wr_companion_pending_bytes(void);

/* True if, since it last asked, this thread has retired blocks and then had to end a reclaim before
 * their grace period. Retiring more would make no room either. */
bool wr_companion_retired_in_vain(void);

/* True if the caller is known to be a reader, and an allocation is waiting for a grace period. */
bool wr_companion_is_waiting_for_caller(void);
