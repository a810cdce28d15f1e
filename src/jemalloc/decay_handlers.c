/* The names for giving memory back. All heaps share their free pages, so there is one delay, and
 * to purge one arena is to purge them all. */
#include "jemalloc/arenas.h"
#include "jemalloc/handlers.h"
#include "jemalloc/interface.h"
#include "platform/atomic.h"
#include "platform/libc.h"

#include <pthread.h>
#include <sys/types.h>

_Static_assert((uint64_t)(ssize_t)-1 == DELAY_NEVER, "jemalloc's -1 means never, too");

int wr_ctl_purge(const struct call *call)
{
    (void)call;
    weir_trim();
    return 0;
}

int wr_ctl_decay(const struct call *call)
{
    call->weir->decay();
    return 0;
}

static void *do_nothing(void *unused)
{
    return unused;
}

/* libweir starts its scavenger only as the program creates a thread. */
static int start_scavenger_if_overdue(const struct call *call)
{
    if (!call->weir->lacks_scavenger()) return 0;
    pthread_attr_t attributes;
    if (pthread_attr_init(&attributes)) return EAGAIN;
    int error = pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    if (!error) error = libc_create_masked(pthread_create, &attributes, do_nothing, NULL);
    pthread_attr_destroy(&attributes);
    return error ? EAGAIN : 0;
}

static int exchange_time(const struct call *call, ssize_t *time_ms)
{
    if (call->index != ALL_ARENAS && !wr_arena_exists(call->index)) return EFAULT;
    int error = call_exchange(call, time_ms, sizeof *time_ms);
    return !error && *time_ms < -1 ? EFAULT : error;
}

int wr_ctl_dirty_decay(const struct call *call)
{
    ssize_t time_ms = (ssize_t)call->weir->delay();
    int error = exchange_time(call, &time_ms);
    if (error || !call->new) return error;
    /* What suits one created arena, such as 0 or never, would harm the rest of the process. */
    bool is_for_all = call->index == 0 || call->index == ALL_ARENAS;
    if (is_for_all && !call->weir->set_delay((uint64_t)time_ms)) return EFAULT;
    if (time_ms == -1) return 0;
    weir_trim();
    /* The time is set either way, and slow paths do the work of a missing scavenger. */
    (void)start_scavenger_if_overdue(call);
    return 0;
}

/* weir's purge is final: no page is ever muzzy, whatever time it would be allowed. */
int wr_ctl_muzzy_decay(const struct call *call)
{
    return exchange_time(call, &(ssize_t){0});
}

int wr_ctl_background(const struct call *call)
{
    /* WEIR_BACKGROUND=off may be what keeps a sandboxed process alive, and Redis asks for the
     * thread by default. So a program can undo only its own refusal. Any thread; it is never
     * cleared. */
    static shared_word was_allowed;
    uint8_t on = call->weir->background();
    if (on) shared_store(&was_allowed, true, relaxed);
    int error = call_exchange(call, &on, sizeof on);
    if (error || !call->new) return error;
    if (on && !shared_load(&was_allowed, relaxed)) return EFAULT;
    call->weir->set_background(on);
    return start_scavenger_if_overdue(call);
}
