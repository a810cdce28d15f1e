#include "heap/companion.h"

#include "platform/os.h"
#include "platform/process.h"

/* A `const struct companion *`, or 0. Written by weir_private_attach(). */
static shared_word attached;

/* Only the companion's own thread calls it, and never from an allocation. */
static bool barrier_all_threads(void)
{
    wr_os_permit_calls(true);
    return wr_os_barrier_all_threads();
}

const struct companion_os *weir_private_os(unsigned version)
{
    static const struct companion_os os = {
        .barrier_all_threads = barrier_all_threads,
        .wait = wr_os_wait,
        .wake_all = wr_os_wake_all,
        .now_ms = wr_os_now_ms,
        .generation = wr_process_generation,
    };
    return version == COMPANION_VERSION ? &os : NULL;
}

void weir_private_attach(const struct companion *companion)
{
    /* Release: publishes the companion's state to the acquire in attached_companion(). */
    shared_store(&attached, (uintptr_t)companion, release);
}

static const struct companion *attached_companion(void)
{
    /* Acquire: pairs with the release in weir_private_attach(). */
    return (const struct companion *)shared_load(&attached, acquire);
}

bool wr_companion_reclaim(void)
{
    const struct companion *companion = attached_companion();
    return companion && companion->reclaim();
}

uint64_t wr_companion_pending_bytes(void)
{
    const struct companion *companion = attached_companion();
    return companion ? companion->pending_bytes() : 0;
}

bool wr_companion_retired_in_vain(void)
{
    const struct companion *companion = attached_companion();
    return companion && companion->retired_in_vain();
}

bool wr_companion_is_waiting_for_caller(void)
{
    const struct companion *companion = attached_companion();
    return companion && companion->is_waiting_for_caller();
}
