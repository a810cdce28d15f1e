#include "upkeep/lifecycle.h"

#include "cache/shelf.h"
#include "config/options.h"
#include "page/account.h"
#include "platform/libc.h"
#include "upkeep/ration.h"
#include "upkeep/reclaim.h"
#include "upkeep/threads.h"

#include <errno.h>

/* A program may go from one thread to two and back thousands of times a second. Starting and ending
 * a scavenger takes about a hundredth of this interval. */
enum { START_BURST = 8, START_INTERVAL_MS = 20 };

/* From this many threads on, one more is cheap beside them. */
enum { CROWD_THREADS = 5 };

/* A trim scans the heap, and the next thread may fault it all in again. */
enum { TRIM_BURST = 4, TRIM_INTERVAL_MS_PER_MIB = 10, MAX_TRIM_INTERVAL_MS = 1000 };

/* Any join may be the last, so no ration keeps more than this much growth from going back. */
#define MAX_UNTRIMMED_BYTES (64 * MIB)

/* Any thread; the latest writer wins. */
static struct {
    OWN_LINE struct ration starts, trims;
    shared_word held_after_trim;
    shared_word origins[16]; /* where the program has lately created threads */
    shared_word next_origin;
} habits;

THREAD_LOCAL shared_word wr_generation_noticed;

/* The key plus one; set once, by whoever needs it first. NO_MORE_KEY once weir is being unloaded.
 */
static shared_word exit_key;
#define NO_MORE_KEY UINT64_MAX

/* How many threads are in end_thread(). */
static shared_word ending;

/* ---- Forks. There is nothing to do before one: in the child, other threads are merely stopped. */

void wr_notice_fork(void)
{
    static shared_word any_was_noticed;
    uint32_t generation = wr_process_generation();
    uint64_t before = shared_swap(&wr_generation_noticed, generation, relaxed);
    if (before == generation) return;
    if (!shared_swap(wr_process_word(PROCESS_IS_NOTICED), true, relaxed) &&
        shared_swap(&any_was_noticed, true, relaxed)) {
        wr_reclaim_after_fork();
        shared_store(&ending, 0, relaxed);
    }
    if (!before) return;
    wr_cache_after_fork();
    wr_threads_enrol_founder();
}

/* ---- The end of a thread ---- */

/* From now on there is no scavenger to give back what the threads have freed. */
static void trim_if_last(void)
{
    size_t held = account_held();
    if (wr_threads_count() != 1 || held < MIN_SCAVENGED_BYTES || !wr_scavenger_is_enabled()) return;
    uint64_t interval = min_size(held / MIB * TRIM_INTERVAL_MS_PER_MIB, MAX_TRIM_INTERVAL_MS);
    bool has_grown = held > shared_load(&habits.held_after_trim, relaxed) + MAX_UNTRIMMED_BYTES;
    if (!has_grown && !ration_take(&habits.trims, TRIM_BURST, interval)) return;
    wr_heap_trim();
    shared_store(&habits.held_after_trim, account_held(), relaxed);
}

static void take_leave(void)
{
    size_t before = wr_threads_count();
    wr_cache_detach();
    wr_threads_leave();
    wr_scavenger_wake();
    wr_scavenger_see_off();
    if (before > 1) trim_if_last();
}

/* The key's value is `&exit_key` in the first round of destructors. weir waits for the second,
 * since it is in theirs that many threads free what they own. */
static void end_thread(void *value)
{
    /* A thread that allows it at any instruction can still be cancelled here. */
    int cancellation;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancellation);
    wr_notice_fork();
    shared_add(&ending, 1, relaxed);
    pthread_key_t key = (pthread_key_t)(shared_load(&exit_key, relaxed) - 1);
    if (value != &exit_key || pthread_setspecific(key, &ending) != 0) take_leave();
    shared_sub(&ending, 1, relaxed);
    pthread_setcancelstate(cancellation, NULL);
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
    return present != NO_MORE_KEY;
}

/* For each 32 keys after the first 32, pthread_setspecific() callocs a table of 512 bytes (more in
 * the checked build). A second call from inside that calloc would make a table that is then lost.
 */
static bool may_be_inside_setspecific(pthread_key_t key, size_t calloc_bytes)
{
    enum { KEYS_PER_TABLE = 32, TABLE_BYTES = 512 };
    return key >= KEYS_PER_TABLE && calloc_bytes / TABLE_BYTES == 1;
}

/* Arranges for end_thread() to run. If it cannot, wr_cache_reap() finds the cache instead. */
static bool watch_for_end(size_t calloc_bytes)
{
    static THREAD_LOCAL bool is_watched;
    if (is_watched) return true;
    is_watched = true; /* first, since pthread_setspecific() may allocate */
    int saved_errno = errno;
    uint64_t current = wr_shelves_set_current(0); /* that table lasts as long as the thread */
    pthread_key_t key;
    is_watched = get_exit_key(&key) && !may_be_inside_setspecific(key, calloc_bytes) &&
                 pthread_setspecific(key, &exit_key) == 0;
    wr_shelves_set_current(current);
    errno = saved_errno;
    return is_watched;
}

/* ---- The start of a thread ---- */

void wr_thread_start(size_t calloc_bytes, const void *freed)
{
    wr_notice_fork();
    if (has_cache() || wr_cache_is_renounced()) return;
    wr_options_load();
    wr_threads_before_attach();
    if (wr_cache_attach(freed)) watch_for_end(calloc_bytes);
}

/* Rations are for what a program does over and over. A thread from elsewhere may be there to stay.
 */
static void note_origin(uint64_t origin)
{
    for (size_t i = 0; i < COUNT_OF(habits.origins); i++)
        if (shared_load(&habits.origins[i], relaxed) == origin) return;
    size_t slot = shared_add(&habits.next_origin, 1, relaxed) % COUNT_OF(habits.origins);
    shared_store(&habits.origins[slot], origin, relaxed);
    shared_store(&habits.starts.paid_until_ms, 0, relaxed);
    shared_store(&habits.trims.paid_until_ms, 0, relaxed);
}

static bool may_start(void)
{
    return ration_take(&habits.starts, START_BURST, START_INTERVAL_MS);
}

bool wr_thread_announce(thread_creator *create, uint64_t origin)
{
    wr_options_load();
    wr_notice_fork();
    note_origin(origin);
    if (watch_for_end(0)) wr_threads_enrol();
    wr_threads_expect();
    return wr_scavenger_is_missing() && (wr_threads_count() >= CROWD_THREADS || may_start()) &&
           wr_scavenger_start(create);
}

void wr_thread_arrive(void)
{
    wr_notice_fork();
    wr_threads_arrive();
    if (!watch_for_end(0)) wr_threads_leave();
}

void wr_thread_withdraw(void)
{
    wr_threads_cancel();
    wr_scavenger_see_off();
}

void wr_bystander_start_scavenger(void)
{
    enum { RETRY_MS = 1000 };
    if (account_held() < MIN_SCAVENGED_BYTES || !has_cache() || !wr_scavenger_is_missing() ||
        !may_start() || wr_thread_may_be_borrowed() || wr_scavenger_start(pthread_create) ||
        !wr_scavenger_is_missing())
        return;
    shared_store(&habits.starts.paid_until_ms, wr_os_now_ms() + RETRY_MS, relaxed);
}

/* ---- Loading and unloading ---- */

/* The key is made now so that it is likely one of the first 32, which need no allocation. */
EARLY_CONSTRUCTOR static void start_process(void)
{
    wr_options_load();
    wr_notice_fork();
    if (watch_for_end(0)) wr_threads_enrol_founder();
    pthread_atfork(NULL, NULL, wr_process_after_fork);
}

/* Whether this copy of weir is a part of something that dlclose() can unmap. The linker defines
 * both names, for the object that holds this code. */
static bool may_be_unloaded(void)
{
    extern HIDDEN __attribute__((weak)) const Elf64_Ehdr __ehdr_start;
#pragma weak _DYNAMIC
    if (!&__ehdr_start || __ehdr_start.e_type != ET_DYN) return false;
    for (const Elf64_Dyn *entry = _DYNAMIC; entry->d_tag != DT_NULL; entry++)
        if (entry->d_tag == DT_FLAGS_1 && entry->d_un.d_val & (DF_1_NODELETE | DF_1_PIE))
            return false;
    return true;
}

void wr_prepare_to_unload(void)
{
    enum { PATIENCE_YIELDS = 20000 };
    uint64_t key = shared_swap(&exit_key, NO_MORE_KEY, relaxed);
    if (key) pthread_key_delete((pthread_key_t)(key - 1));
    wr_scavenger_retire();
    bool was_permitted = wr_os_permit_calls(true);
    wr_heap_trim();
    wr_os_permit_calls(was_permitted);
    /* The last yield is for a thread that has counted itself out, but not yet returned. */
    for (int left = PATIENCE_YIELDS; left > 0; left--) {
        if ((int64_t)shared_load(&ending, relaxed) <= 0) left = 0;
        wr_os_yield();
    }
}

LATE_DESTRUCTOR static void unload(void)
{
    if (may_be_unloaded()) wr_prepare_to_unload();
}
