/* The names that look inside. */
#include "jemalloc/figures.h"
#include "jemalloc/handlers.h"
#include "jemalloc/interface.h"
#include "platform/atomic.h"

/* Any thread. A figure is stored plus one, so that 0 is "never taken", and above it the low bits of
 * the number of its walk. */
static shared_word epochs, walks, snapshot[FIGURE_COUNT];
enum { WALK_SHIFT = 48 };

static void refresh(const struct call *call)
{
    uint64_t walk = (shared_add(&walks, 1, relaxed) + 1) << WALK_SHIFT;
    struct figures figures = wr_figures_take(call->weir);
    for (size_t i = 0; i < FIGURE_COUNT; i++) {
        /* A slow walk yields to one that began after it. A failed CAS means that another has
         * stored; only the value matters, so ABA is harmless. */
        uint64_t seen = shared_load(&snapshot[i], relaxed);
        while ((int64_t)(walk - seen) > 0 &&
               !shared_cas(&snapshot[i], &seen, walk + figures.bytes[i] + 1, relaxed)) {
        }
    }
}

int wr_ctl_version(const struct call *call)
{
    const char *version = INTERFACE_VERSION;
    return call_give(call, &version, sizeof version);
}

int wr_ctl_epoch(const struct call *call)
{
    uint64_t epoch;
    int error = call_take(call, &epoch, sizeof epoch);
    if (error) return error;
    if (call->new) {
        refresh(call);
        shared_add(&epochs, 1, relaxed);
    }
    epoch = shared_load(&epochs, relaxed) + 1;
    return call_give(call, &epoch, sizeof epoch);
}

/* The index is an enum figure. */
int wr_ctl_figure(const struct call *call)
{
    if (!shared_load(&snapshot[call->index], relaxed)) refresh(call);
    size_t bytes = (shared_load(&snapshot[call->index], relaxed) & bit_range(0, WALK_SHIFT)) - 1;
    return call_give(call, &bytes, sizeof bytes);
}

int wr_ctl_dump_profile(const struct call *call)
{
    const char *path = NULL;
    int error = call_take(call, &path, sizeof path);
    if (error) return error;
    error = call->weir->write_profile(path);
    return !error ? 0 : error == ENODATA ? ENOENT : EFAULT;
}
