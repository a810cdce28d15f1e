#include "upkeep/lifecycle.h"

#include "config/options.h"
#include "upkeep/reclaim.h"
#include "upkeep/scavenger.h"

#include <errno.h>
#include <pthread.h>

static THREAD_LOCAL bool thread_has_ended;

/* The key plus one; set once, by whoever needs it first. */
static shared_word exit_key;

static void end_thread(void *unused)
{
    (void)unused;
    thread_has_ended = true;
    wr_cache_detach();
    wr_scavenger_thread_ended();
}

/* pthread_once() would wait. pthread_key_create() is itself a CAS, and the loser deletes its key.
 */
static bool get_exit_key(pthread_key_t *key)
{
    /* Acquire and release: pair with each other, so the key is made before it is used. */
    uint64_t present = shared_load(&exit_key, acquire);
    if (!present) {
        if (pthread_key_create(key, end_thread)) return false;
        if (shared_cas(&exit_key, &present, (uint64_t)*key + 1, acq_rel)) return true;
        pthread_key_delete(*key);
    }
    *key = (pthread_key_t)(present - 1);
    return true;
}

/* For each 32 keys after the first 32, pthread_setspecific() callocs a table of 512 bytes (more in
 * the checked build). A second call from inside that calloc would make a table that is then lost.
 */
static bool may_be_inside_setspecific(pthread_key_t key, size_t calloc_bytes)
{
    enum { KEYS_PER_TABLE = 32, TABLE_BYTES = 512 };
    return key >= KEYS_PER_TABLE && calloc_bytes / TABLE_BYTES == 1;
}

void wr_thread_start_in_calloc(size_t bytes)
{
    if (thread_has_ended) return;
    wr_options_load();
    if (!wr_cache_attach()) return;
    wr_scavenger_thread_started();
    /* pthread_setspecific() may call calloc(), which the cache is ready for. Without it, the cache
     * is found by wr_cache_reap() instead. */
    int saved_errno = errno;
    pthread_key_t key;
    if (get_exit_key(&key) && !may_be_inside_setspecific(key, bytes))
        pthread_setspecific(key, &exit_key);
    errno = saved_errno;
}

void wr_thread_start(void)
{
    wr_thread_start_in_calloc(0);
}

/* There is nothing to do before a fork: in the child, the other threads are merely stopped. */
static void after_fork_in_child(void)
{
    wr_reclaim_after_fork();
    wr_scavenger_after_fork();
    wr_cache_after_fork(); /* last: from here on, a scavenger may start */
}

/* pthread_atfork() takes a lock, so it cannot be left to a first malloc. The key is made now so
 * that it is likely one of the first 32, which need no allocation. */
EARLY_CONSTRUCTOR static void start_process(void)
{
    pthread_key_t key;
    wr_options_load();
    get_exit_key(&key);
    pthread_atfork(NULL, NULL, after_fork_in_child);
    /* An earlier constructor may have allocated and forked. */
    if (!wr_cache_in_known_process()) after_fork_in_child();
}
