#include "rcu/registry.h"

#include "platform/note.h"

#include <pthread.h>
#include <sched.h>

THREAD_LOCAL struct retired_queue *wr_rcu_own_queue;

/* Later destructors may still retire blocks, but nothing would give a queue back after them. */
static THREAD_LOCAL bool exiting;

HIDDEN __attribute__((used)) shared_word wr_rcu_newest_queue;
WEIR_NOTE(NOTE_RCU_QUEUES, wr_rcu_newest_queue);

static pthread_key_t exit_key;

/* For threads that are exiting or found no memory for a queue. Its owner is whoever holds the lock,
 * which is never held across a wait for readers. It is recursive for the same reason that
 * wr_rcu_queue_make_room() looks twice. */
static struct retired_queue common_queue;
static pthread_mutex_t common_lock;

/* The newest queue that wr_rcu_registry_freeze() claimed. */
static struct retired_queue *newest_frozen;

struct retired_queue *wr_rcu_first_queue(void)
{
    /* Acquire: pairs with the release in add_owned_queue(). */
    return (struct retired_queue *)shared_load(&wr_rcu_newest_queue, acquire);
}

static void add_owned_queue(struct retired_queue *queue, struct retired_batch *batch)
{
    *queue = (struct retired_queue){.first = batch, .last = batch, .owned = {1}};
    uint64_t newest = shared_load(&wr_rcu_newest_queue, relaxed);
    /* Release: publishes the queue to the acquire in wr_rcu_first_queue(). A failed CAS means that
     * another queue was added. None is ever removed, so there is no ABA. */
    do {
        queue->next = (struct retired_queue *)newest;
    } while (!shared_cas(&wr_rcu_newest_queue, &newest, (uintptr_t)queue, release));
}

static struct retired_queue *create_queue(void)
{
    struct retired_queue *queue = wr_rcu_alloc(sizeof *queue, alignof(struct retired_queue));
    struct retired_batch *batch = queue ? wr_rcu_batch_from_heap() : NULL;
    if (!batch) {
        weir_free(queue);
        return NULL;
    }
    add_owned_queue(queue, batch);
    return queue;
}

static struct retired_queue *adopt_queue(void)
{
    for (struct retired_queue *queue = wr_rcu_first_queue(); queue; queue = queue->next) {
        if (shared_load(&queue->owned, relaxed)) continue;
        /* Acquire: pairs with the release in disown_queue(). */
        if (shared_swap(&queue->owned, 1, acquire) == 0) return queue;
    }
    return NULL;
}

static void disown_queue(struct retired_queue *queue)
{
    wr_rcu_own_queue = NULL;
    /* Release: hands the owner's fields to the acquire in adopt_queue(). */
    shared_store(&queue->owned, 0, release);
}

static void on_thread_exit(void *queue)
{
    exiting = true;
    disown_queue(queue);
}

static void find_own_queue(void)
{
    struct retired_queue *queue = adopt_queue();
    if (!queue) queue = create_queue();
    if (!queue) return;
    /* Set first: pthread_setspecific() may allocate, and so run a handler that retires. */
    wr_rcu_own_queue = queue;
    if (pthread_setspecific(exit_key, queue) != 0) disown_queue(queue);
}

static bool push_if_possible(struct retired_queue *queue, void *block, size_t bytes)
{
    if (!queue_has_room(queue) && !wr_rcu_queue_make_room(queue)) return false;
    queue_push(queue, block, bytes);
    return true;
}

bool wr_rcu_enqueue(void *block, size_t bytes)
{
    if (!wr_rcu_own_queue && !exiting) find_own_queue();
    if (wr_rcu_own_queue) return push_if_possible(wr_rcu_own_queue, block, bytes);

    pthread_mutex_lock(&common_lock);
    bool pushed = push_if_possible(&common_queue, block, bytes);
    pthread_mutex_unlock(&common_lock);
    return pushed;
}

static void reset_common_lock(void)
{
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_settype(&attributes, PTHREAD_MUTEX_RECURSIVE);
    pthread_mutex_init(&common_lock, &attributes);
    pthread_mutexattr_destroy(&attributes);
}

int wr_rcu_registry_init(void)
{
    if (wr_rcu_first_queue()) return 0;
    reset_common_lock();
    int error = pthread_key_create(&exit_key, on_thread_exit);
    if (!error) add_owned_queue(&common_queue, wr_rcu_batch_from_reserve());
    return error;
}

void wr_rcu_registry_freeze(void)
{
    /* A queue that is added later has nothing ripe. A claim lasts for one batch of frees. */
    newest_frozen = wr_rcu_first_queue();
    for (struct retired_queue *queue = newest_frozen; queue; queue = queue->next)
        while (!wr_rcu_queue_try_claim(queue)) sched_yield();
}

void wr_rcu_registry_thaw(void)
{
    for (struct retired_queue *queue = newest_frozen; queue; queue = queue->next)
        wr_rcu_queue_unclaim(queue);
}

void wr_rcu_registry_recover(void)
{
    /* The lock is not held across the fork: a reader could block on it while liburcu's own fork
     * functions wait for that reader. */
    reset_common_lock();
    for (struct retired_queue *queue = wr_rcu_first_queue(); queue; queue = queue->next) {
        wr_rcu_queue_recover(queue);
        wr_rcu_queue_unclaim(queue);
        if (queue != wr_rcu_own_queue && queue != &common_queue)
            shared_store(&queue->owned, 0, relaxed);
    }
}
