/* The entry points of libweir-rcu: the service's, and those that the allocator calls. */
#include <weir/rcu.h>

#include "rcu/reclaimer.h"
#include "rcu/registry.h"

#include <errno.h>
#include <pthread.h>
#include <urcu/flavor.h>

/* Null unless the service links liburcu-bp. */
extern const struct rcu_flavor_struct urcu_bp_flavor __attribute__((weak));

/* A `const struct rcu_flavor_struct *`, written once, when all else is ready. */
static shared_word chosen_flavor;

/* Held while starting, and across a fork() that comes before the start. A reader may be waiting
 * for it, so it is never held during a wait for readers. */
static pthread_mutex_t setup_lock = PTHREAD_MUTEX_INITIALIZER;

/* The blocks freed in the whole process when one of this thread's allocations last failed. */
static THREAD_LOCAL uint64_t freed_when_last_asked;

/* For retired_in_vain(). The slow path counts its calls because the common queue is nobody's. */
static THREAD_LOCAL bool reclaim_was_cut_short;
static THREAD_LOCAL uint64_t slow_retires, retires_when_last_asked;

static const struct rcu_flavor_struct *current_flavor(void)
{
    /* Acquire: pairs with the release in start(). */
    return (const struct rcu_flavor_struct *)shared_load(&chosen_flavor, acquire);
}

static int result_of(int error)
{
    if (!error) return 0;
    errno = error;
    return -1;
}

/* ---- For the allocator ---- */

/* bp registers a thread when it is first asked about, under a lock, which must not happen inside
 * malloc. So its readers pass for non-readers, at the cost of a wait that is bounded anyway.
 * The flavour may be a copy, so bp is known by its function. */
static bool is_known_reader(const struct rcu_flavor_struct *flavor)
{
    bool is_bp = &urcu_bp_flavor && flavor->read_ongoing == urcu_bp_flavor.read_ongoing;
    return !is_bp && flavor->read_ongoing();
}

static bool reclaim_for_allocation(void)
{
    const struct rcu_flavor_struct *flavor = current_flavor();
    if (!flavor || wr_rcu_reclaim_barred) return false;
    reclaim_was_cut_short = !wr_rcu_reclaim_bounded(is_known_reader(flavor));

    /* Blocks that another thread freed just after the heap failed are as good a reason to retry. */
    uint64_t freed = 0;
    for (struct retired_queue *queue = wr_rcu_first_queue(); queue; queue = queue->next)
        freed += wr_rcu_queue_freed(queue);
    bool progress = freed != freed_when_last_asked;
    freed_when_last_asked = freed;
    return progress;
}

static uint64_t pending_bytes(void)
{
    uint64_t bytes = 0;
    for (struct retired_queue *queue = wr_rcu_first_queue(); queue; queue = queue->next)
        bytes += wr_rcu_queue_pending_bytes(queue);
    return bytes;
}

static bool retired_in_vain(void)
{
    struct retired_queue *queue = wr_rcu_own_queue;
    uint64_t retires = slow_retires + (queue ? shared_peek(&queue->retired) : 0);
    bool in_vain = reclaim_was_cut_short && retires != retires_when_last_asked;
    reclaim_was_cut_short = false;
    retires_when_last_asked = retires;
    return in_vain;
}

static bool is_waiting_for_caller(void)
{
    const struct rcu_flavor_struct *flavor = current_flavor();
    return flavor && wr_rcu_reclaim_has_waiters() && is_known_reader(flavor);
}

/* ---- Starting ---- */

static int start(const struct rcu_flavor_struct *flavor)
{
    static const struct companion companion = {reclaim_for_allocation, pending_bytes,
                                               retired_in_vain, is_waiting_for_caller};

    const struct companion_os *os = weir_private_os(COMPANION_VERSION);
    if (!os) return ENOTSUP;
    int error = wr_rcu_registry_init();
    if (!error) error = wr_rcu_reclaimer_start(flavor, os);
    if (error) return error;
    weir_private_attach(&companion);
    /* Release: publishes the registry and the reclaimer to the acquire in current_flavor(). */
    shared_store(&chosen_flavor, (uintptr_t)flavor, release);
    return 0;
}

int weir_rcu_init(const struct rcu_flavor_struct *flavor)
{
    if (!flavor) return result_of(EINVAL);
    int error = 0;
    /* Once started, stay off the lock: the child of a fork() may have inherited it locked. */
    if (!current_flavor()) {
        pthread_mutex_lock(&setup_lock);
        if (!current_flavor()) error = start(flavor);
        pthread_mutex_unlock(&setup_lock);
    }
    if (!error && current_flavor() != flavor) error = EBUSY;
    if (!error && !wr_rcu_reclaimer_is_here()) error = ESRCH;
    return result_of(error);
}

/* ---- Retiring ---- */

static NOINLINE int retire_slowly(void *block, size_t bytes)
{
    const struct rcu_flavor_struct *flavor = current_flavor();
    if (!flavor) return result_of(EINVAL);
    slow_retires++;
    if (!wr_rcu_enqueue(block, bytes)) {
        (void)wr_rcu_reclaim_bounded(flavor->read_ongoing());
        if (!wr_rcu_enqueue(block, bytes)) return result_of(ENOMEM);
    }
    reclaimer_notify();
    return 0;
}

int weir_rcu_retire(void *block)
{
    if (!block) return 0;
    /* This also reports a bad pointer while the culprit is still on the stack. */
    size_t bytes = weir_usable_size(block);
    struct retired_queue *queue = wr_rcu_own_queue;
    if (unlikely(!queue || !queue_has_room(queue))) return retire_slowly(block, bytes);
    queue_push(queue, block, bytes);
    reclaimer_notify();
    return 0;
}

/* ---- Waiting for readers ---- */

/* Runs `wait`, which waits for a grace period, unless that would never end. Returns 0 or an errno.
 * Going offline ends a qsbr thread's section, and does nothing in the other flavours. */
static int wait_outside_section(const struct rcu_flavor_struct *flavor, void (*wait)(void))
{
    if (!wr_rcu_reclaimer_is_here()) return ESRCH;
    bool was_online = flavor->read_ongoing();
    if (was_online) flavor->thread_offline();
    bool is_reader = flavor->read_ongoing();
    if (!is_reader) wait();
    if (was_online) flavor->thread_online();
    return is_reader ? EDEADLK : 0;
}

int weir_rcu_barrier(void)
{
    const struct rcu_flavor_struct *flavor = current_flavor();
    return flavor ? result_of(wait_outside_section(flavor, wr_rcu_reclaim_all)) : 0;
}

/* ---- fork ---- */

static void stop_for_fork(void)
{
    wr_rcu_reclaimer_pause();
    wr_rcu_registry_freeze();
    wr_rcu_reclaim_barred = true;
}

int weir_rcu_before_fork(void)
{
    if (!current_flavor()) {
        pthread_mutex_lock(&setup_lock);
        /* Nothing runs yet, and holding the lock keeps it so. */
        if (!current_flavor()) return 0;
        pthread_mutex_unlock(&setup_lock);
    }
    return result_of(wait_outside_section(current_flavor(), stop_for_fork));
}

int weir_rcu_after_fork_parent(void)
{
    if (!current_flavor()) return result_of(pthread_mutex_unlock(&setup_lock));
    wr_rcu_reclaim_barred = false;
    wr_rcu_registry_thaw();
    wr_rcu_reclaimer_resume();
    return 0;
}

int weir_rcu_after_fork_child(void)
{
    if (!current_flavor()) return result_of(pthread_mutex_unlock(&setup_lock));
    wr_rcu_reclaim_barred = false;
    wr_rcu_registry_recover();
    return result_of(wr_rcu_reclaimer_restart());
}
