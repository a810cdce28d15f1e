#include "upkeep/scavenger.h"

#include "cache/collect.h"
#include "cache/owner.h"
#include "config/options.h"
#include "page/account.h"
#include "platform/os.h"
#include "upkeep/decay.h"
#include "upkeep/reclaim.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <sys/single_threaded.h>

/*   from              by                       to
 *   ABSENT            an allocation            STARTING; then the new thread says AWAKE
 *   STARTING          the same allocation      STARVED, if there is no memory for a thread
 *   STARTING          the same allocation      FAILED, for good, if one is refused otherwise
 *   STARVED           an allocation            STARTING, after RETRY_MS
 *   AWAKE             the scavenger            DROWSY, after a pass that left nothing
 *   DROWSY            the scavenger            ASLEEP, after another one
 *   DROWSY, ASLEEP    any slow path            AWAKE
 *   any               the scavenger, or fork   ABSENT
 *
 * A slow path that still reads AWAKE has done its work a whole tick before the pass that follows
 * DROWSY, so no ordering is needed; a miss would only leave memory for the next wake. */
enum mood { ABSENT, STARTING, STARVED, FAILED, AWAKE, DROWSY, ASLEEP };

/* A thread costs about as much as a smaller heap could give back. */
#define MIN_HEAP_BYTES (4 * MIB)

/* If the scavenger ends last, the program's exit handlers run on its stack. */
#define STACK_BYTES (1 * MIB)

/* How long no other thread must have had a cache before the scavenger ends. */
enum { LINGER_MS = 100 };

/* Once the main thread has ended, the last of the others may vanish without a word. */
enum { ORPHAN_CHECK_MS = 1000 };

/* Several of the longest ticks. After that, slow paths do the work as if there were no scavenger.
 */
enum { STUCK_MS = 5000 };

/* A start that finds no memory sweeps the whole heap, so it is not tried again at once. */
enum { RETRY_MS = 1000 };

/* The coarse clock may lag the kernel's timers by this much. */
enum { CLOCK_LAG_MS = 10 };

/* Any thread; read by every slow path. */
static struct {
    OWN_LINE shared_word mood;
    shared_word seen_ms; /* when it was last known to be going about its work, or starved */
    shared_word alone_since_fork;
    shared_word main_ended;
} scavenger;

static THREAD_LOCAL bool is_starting_here;

static bool change_mood(enum mood from, enum mood to)
{
    uint64_t expected = from;
    return shared_cas(&scavenger.mood, &expected, to, relaxed);
}

static void note_seen(void)
{
    shared_store(&scavenger.seen_ms, wr_os_now_ms(), relaxed);
}

static bool was_seen_within(uint64_t milliseconds)
{
    return wr_os_now_ms() < shared_load(&scavenger.seen_ms, relaxed) + milliseconds;
}

/* The scavenger must not keep a process alive after its last pthread_exit(). */
static bool is_alone(void)
{
    if (shared_load(&scavenger.main_ended, relaxed)) wr_collect_orphans();
    if (wr_cache_threads() > 0) return false;
    wr_os_wait(&scavenger.mood, shared_load(&scavenger.mood, relaxed), LINGER_MS);
    return wr_cache_threads() == 0;
}

static void rest(void)
{
    enum mood mood = (enum mood)shared_load(&scavenger.mood, relaxed);
    uint64_t timeout = wr_decay_ms_to_next_tick() + CLOCK_LAG_MS;
    if (mood == ASLEEP)
        timeout = shared_load(&scavenger.main_ended, relaxed) ? ORPHAN_CHECK_MS : WAIT_FOREVER;
    wr_os_wait(&scavenger.mood, mood, timeout);
}

static void *scavenge(void *unused)
{
    wr_os_permit_calls(true);
    pthread_setname_np(pthread_self(), "weir-scavenger");
    note_seen();
    shared_store(&scavenger.mood, AWAKE, relaxed);
    for (; !is_alone(); rest()) {
        if (shared_load(&scavenger.mood, relaxed) == ASLEEP || wr_decay_ms_to_next_tick() > 0)
            continue;
        note_seen();
        wr_decay_tick();
        while (wr_decay_step()) {
        }
        if (wr_decay_take_pending())
            change_mood(DROWSY, AWAKE);
        else if (!change_mood(AWAKE, DROWSY))
            change_mood(DROWSY, ASLEEP);
    }
    /* Threads that never allocate may live on, and nobody would purge for them. */
    wr_heap_trim();
    shared_store(&scavenger.mood, ABSENT, relaxed);
    return unused;
}

static bool create_thread(size_t stack_bytes)
{
    pthread_attr_t attributes;
    pthread_t thread;
    if (SEAM_FAILS("pthread_create") || pthread_attr_init(&attributes)) return false;
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    if (stack_bytes) pthread_attr_setstacksize(&attributes, stack_bytes);
    int error = pthread_create(&thread, &attributes, scavenge, NULL);
    pthread_attr_destroy(&attributes);
    return error == 0;
}

static bool has_other_threads(void)
{
    return !__libc_single_threaded && !shared_load(&scavenger.alone_since_fork, relaxed);
}

void wr_scavenger_start_if_due(void)
{
    enum mood mood = (enum mood)shared_load(&scavenger.mood, relaxed);
    if (mood != ABSENT && (mood != STARVED || was_seen_within(RETRY_MS))) return;
    if (!has_other_threads() || account_held() < MIN_HEAP_BYTES || !has_cache() ||
        !option(OPTION_BACKGROUND) || option(OPTION_PURGE_DELAY) == PURGE_NEVER)
        return;
    /* A fork handler that runs before weir's still sees the parent's threads. */
    if (!wr_cache_in_known_process() || !change_mood(mood, STARTING)) return;

    int saved_errno = errno;
    sigset_t all, previous;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &previous);
    is_starting_here = true;
    errno = 0;
    /* The program's thread-local data must fit on the stack too; the default size always allows. */
    if (!create_thread(STACK_BYTES) && !create_thread(0)) {
        /* pthread_create() returns EAGAIN for every shortage, but leaves the cause in errno. */
        enum mood outcome = errno == ENOMEM ? STARVED : FAILED;
        note_seen();
        change_mood(STARTING, outcome);
    }
    is_starting_here = false;
    pthread_sigmask(SIG_SETMASK, &previous, NULL);
    errno = saved_errno;
}

bool wr_scavenger_is_starting_here(void)
{
    return is_starting_here;
}

bool wr_scavenger_wake(void)
{
    uint64_t mood = shared_load(&scavenger.mood, relaxed);
    /* A failed CAS means that the scavenger or another waker moved on. */
    while (mood > AWAKE && !shared_cas(&scavenger.mood, &mood, AWAKE, relaxed)) {
    }
    if (mood < AWAKE) return false;
    if (mood == AWAKE) return was_seen_within(STUCK_MS);
    note_seen();
    if (mood == ASLEEP) wr_os_wake_all(&scavenger.mood);
    return true;
}

static bool is_main_thread(void)
{
    return wr_os_thread_id() == wr_os_process_id();
}

void wr_scavenger_thread_started(void)
{
    if (shared_load(&scavenger.alone_since_fork, relaxed) && !is_main_thread())
        shared_store(&scavenger.alone_since_fork, false, relaxed);
}

void wr_scavenger_thread_ended(void)
{
    if (is_main_thread()) shared_store(&scavenger.main_ended, true, relaxed);
    wr_scavenger_wake();
    if (shared_load(&scavenger.mood, relaxed) >= AWAKE && wr_cache_threads() == 0)
        wr_os_wake_all(&scavenger.mood);
}

void wr_scavenger_after_fork(void)
{
    shared_store(&scavenger.mood, ABSENT, relaxed);
    /* glibc goes on saying that there are threads, if the parent had any. */
    shared_store(&scavenger.alone_since_fork, !__libc_single_threaded, relaxed);
    shared_store(&scavenger.main_ended, false, relaxed);
}
