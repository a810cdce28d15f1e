#include "upkeep/scavenger.h"

#include "cache/collect.h"
#include "cache/owner.h"
#include "config/options.h"
#include "platform/libc.h"
#include "platform/lines.h"
#include "platform/os.h"
#include "platform/process.h"
#include "platform/syscall.h"
#include "upkeep/decay.h"
#include "upkeep/mailbox.h"
#include "upkeep/mood.h"
#include "upkeep/threads.h"

#include <sched.h>
#include <signal.h>
#include <sys/prctl.h>

/* The program's thread-local data goes on it too. */
#define STACK_BYTES (1 * MIB)

/* Once the founder has ended, the threads that a bystander counts may vanish without a word. */
enum { ORPHAN_CHECK_MS = 1000 };

/* Several of the longest ticks. After that, slow paths do the work as if there were no scavenger.
 */
enum { STUCK_MS = 5000 };

/* How long a thread waits for it, in yields: one to two seconds. */
enum { PATIENCE_YIELDS = TUNED(20000, 20) };

/* The coarse clock may lag the kernel's timers by this much. */
enum { CLOCK_LAG_MS = 10 };

/* Any thread; read by every slow path. What a fork must reset is in platform/process.h. */
static struct {
    OWN_LINE shared_word seen_ms; /* when it was last known to be going about its work */
    shared_word is_retired;
    shared_word asked;  /* tickets */
    shared_word served; /* the scavenger: the last ticket that it saw before its latest errand */
} scavenger;

/* The CPUs that the process was given, before any thread could pin itself. */
static cpu_set_t first_cpus;
static shared_word first_cpus_bytes;

EARLY_CONSTRUCTOR static void note_cpus(void)
{
    long bytes = UNSEEN_CALL(sched_getaffinity, 0, sizeof first_cpus, &first_cpus);
    /* Release: pairs with the acquire in undo_inheritance(). */
    if (bytes > 0) shared_store(&first_cpus_bytes, (uint64_t)bytes, release);
}

static shared_word *mood_word(void)
{
    return wr_process_word(PROCESS_SCAVENGER_MOOD);
}

static shared_word *mark_word(void)
{
    return wr_process_word(PROCESS_SCAVENGER_MARK);
}

static shared_word *id_word(void)
{
    return wr_process_word(PROCESS_SCAVENGER_ID);
}

/* seq_cst, in these two and in leave(): see wr_threads_count(). */
static enum mood current_mood(void)
{
    return (enum mood)shared_load(mood_word(), seq_cst);
}

static bool change_mood(enum mood from, enum mood to)
{
    uint64_t expected = from;
    return shared_cas(mood_word(), &expected, to, seq_cst);
}

static void note_seen(void)
{
    shared_store(&scavenger.seen_ms, wr_os_now_ms(), relaxed);
}

static bool is_wanted(void)
{
    return wr_threads_count() > 1 && option(OPTION_BACKGROUND) &&
           !shared_load(&scavenger.is_retired, relaxed);
}

/* Of the latest thread to have been the scavenger. The kernel counts one for a moment longer than
 * pthread_join() would wait, but a sandbox may forbid the call that shows it. */
static bool has_ended(void)
{
    uint64_t mark = shared_load(mark_word(), relaxed), id = shared_load(id_word(), relaxed);
    if (wr_thread_is_alive(mark) ||
        (id && wr_os_may_call_kernel() && !wr_os_thread_is_gone((uint32_t)id)))
        return false;
    /* Its stack and its id will be used again. A CAS fails if a successor has written its own. */
    (void)shared_cas(mark_word(), &mark, 0, relaxed);
    (void)shared_cas(id_word(), &id, 0, relaxed);
    return true;
}

/* ---- The thread ---- */

static bool watches_for_orphans(void)
{
    return wr_is_bystander() && wr_threads_founder_has_ended();
}

static void run_errand(void)
{
    wr_mailbox_call_clerk();
    /* Acquire: pairs with the release in wr_scavenger_ask(). */
    uint64_t ticket = shared_load(&scavenger.asked, acquire);
    if (ticket == shared_load(&scavenger.served, relaxed)) return;
    wr_collect_closed();
    shared_store(&scavenger.served, ticket, relaxed);
}

static void tick(void)
{
    note_seen();
    wr_decay_tick();
    while (is_wanted() && wr_decay_step()) run_errand();
    if (wr_decay_take_pending())
        change_mood(DROWSY, AWAKE);
    else if (!change_mood(AWAKE, DROWSY))
        change_mood(DROWSY, ASLEEP);
}

static void rest(void)
{
    enum mood mood = current_mood();
    uint64_t timeout = wr_decay_ms_to_next_tick() + CLOCK_LAG_MS;
    if (mood == ASLEEP) timeout = watches_for_orphans() ? ORPHAN_CHECK_MS : WAIT_FOREVER;
    if (shared_load(&scavenger.asked, relaxed) == shared_load(&scavenger.served, relaxed))
        wr_os_wait(mood_word(), mood, timeout);
    if (watches_for_orphans()) wr_collect_orphans();
}

static bool leave(void)
{
    if (is_wanted()) return false;
    shared_swap(mood_word(), ABSENT, seq_cst);
    return !is_wanted() || !change_mood(ABSENT, AWAKE);
}

static void *scavenge(void *cpus_bytes)
{
    wr_cache_detach();
    wr_os_permit_calls(true);
    /* Whoever sees this one off has then waited for its predecessor too. */
    for (int left = PATIENCE_YIELDS; left > 0 && !has_ended(); left--) wr_os_yield();
    shared_store(mark_word(), wr_thread_mark(), relaxed);
    if (wr_os_may_call_kernel()) {
        if (cpus_bytes) (void)UNSEEN_CALL(sched_setaffinity, 0, cpus_bytes, &first_cpus);
        wr_lines_leave_descriptor_table();
        (void)UNSEEN_CALL(prctl, PR_SET_NAME, "weir-scavenger");
        shared_store(id_word(), wr_os_thread_id(), relaxed);
    }
    note_seen();
    change_mood(STARTING, AWAKE);
    for (; !leave(); rest()) {
        if (mailbox_rings()) note_seen(); /* weir-ctl wakes it without doing so */
        run_errand();
        if (current_mood() != ASLEEP && wr_decay_ms_to_next_tick() == 0) tick();
    }
    return NULL;
}

/* ---- Starting it ---- */

/* The creator sets these, since a thread that shares one CPU with a busy real-time thread would
 * never run to set them itself. It sets only what differs: many services are killed for either
 * call. Returns the size of the set of CPUs if libc leaves those to the thread, else 0. */
static size_t undo_inheritance(pthread_attr_t *attributes)
{
    size_t left_to_thread = 0;
    bool was_permitted = wr_os_permit_calls(true);
    if (wr_os_may_call_kernel()) {
        long policy = UNSEEN_CALL(sched_getscheduler, 0);
        if (policy == SCHED_FIFO || policy == SCHED_RR) {
            pthread_attr_setinheritsched(attributes, PTHREAD_EXPLICIT_SCHED);
            pthread_attr_setschedpolicy(attributes, SCHED_OTHER);
            pthread_attr_setschedparam(attributes, &(struct sched_param){0});
        }
        /* Acquire: pairs with the release in note_cpus(). */
        size_t bytes = shared_load(&first_cpus_bytes, acquire);
        cpu_set_t cpus = {0};
        if (bytes && UNSEEN_CALL(sched_getaffinity, 0, bytes, &cpus) > 0 &&
            !CPU_EQUAL(&cpus, &first_cpus) && !libc_start_on_cpus(attributes, bytes, &first_cpus))
            left_to_thread = bytes;
    }
    wr_os_permit_calls(was_permitted);
    return left_to_thread;
}

/* From the best to the most likely to be granted. */
enum attempt { SMALL_STACK, DEFAULT_STACK, INHERITING, ATTEMPTS };

static int create_thread(thread_creator *create, enum attempt attempt)
{
    pthread_attr_t attributes;
    int error = SEAM_FAILS("pthread_create") ? errno : pthread_attr_init(&attributes);
    if (error) return error;
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    if (attempt == SMALL_STACK) pthread_attr_setstacksize(&attributes, STACK_BYTES);
    size_t cpus_bytes = attempt != INHERITING ? undo_inheritance(&attributes) : 0;
    error = libc_create_masked(create, &attributes, scavenge, (void *)cpus_bytes);
    pthread_attr_destroy(&attributes);
    return error;
}

bool wr_scavenger_is_enabled(void)
{
    return option(OPTION_BACKGROUND) && option(OPTION_PURGE_DELAY) != PURGE_NEVER;
}

bool wr_scavenger_is_missing(void)
{
    return current_mood() == ABSENT && is_wanted() && wr_scavenger_is_enabled();
}

bool wr_scavenger_start(thread_creator *create)
{
    if (!change_mood(ABSENT, STARTING)) return false;
    int saved_errno = errno, error = EINVAL;
    /* A thread that has ended meanwhile did not wait for it. EAGAIN is a shortage, not a refusal.
     */
    for (enum attempt attempt = 0; attempt < ATTEMPTS && error && error != EAGAIN; attempt++)
        if (is_wanted()) error = create_thread(create, attempt);
    if (error) change_mood(STARTING, ABSENT);
    errno = saved_errno;
    /* As it leaves the descriptor table, the kernel lends it the first 64 files for a moment. One
     * that the program closed just then would keep its lock, its port or its place in an epoll set.
     */
    for (int left = PATIENCE_YIELDS; !error && left > 0 && current_mood() == STARTING; left--)
        wr_os_yield();
    return !error;
}

/* ---- What other threads want of it ---- */

bool wr_scavenger_wake(void)
{
    shared_word *word = mood_word();
    uint64_t mood = shared_load(word, relaxed);
    /* A failed CAS means that the scavenger or another waker moved on. */
    while (mood > AWAKE && !shared_cas(word, &mood, AWAKE, relaxed)) {
    }
    if (mood < AWAKE) return false;
    if (mood == AWAKE) return wr_os_now_ms() < shared_load(&scavenger.seen_ms, relaxed) + STUCK_MS;
    note_seen();
    if (mood == ASLEEP) wr_os_wake_all(word);
    return true;
}

/* Also ends a rest between ticks. That can be missed, so those who wait do it again and again. */
static bool rouse(void)
{
    enum mood mood = current_mood();
    if (mood == ABSENT || (mood != STARTING && !wr_scavenger_wake())) return false;
    wr_os_wake_all(mood_word());
    return true;
}

bool wr_scavenger_ask(bool wait)
{
    /* Release: pairs with the acquire in run_errand(). */
    uint64_t ticket = shared_add(&scavenger.asked, 1, release) + 1;
    if (!rouse()) return false;
    for (int left = PATIENCE_YIELDS; wait && left > 0; left--) {
        wr_os_yield();
        wait = shared_load(&scavenger.served, relaxed) < ticket && rouse();
    }
    return true;
}

void wr_scavenger_see_off(void)
{
    bool was_permitted = wr_os_permit_calls(true);
    for (int left = PATIENCE_YIELDS; left > 0 && !is_wanted(); left--) {
        if (current_mood() == ABSENT && has_ended()) break;
        note_seen(); /* one that has only been starved of CPU is still worth waking */
        rouse();
        wr_os_yield();
    }
    wr_os_permit_calls(was_permitted);
}

/* exit() runs on the scavenger itself if that outlives every other thread. */
static bool is_certainly_running(void)
{
    uint64_t mark = shared_load(mark_word(), relaxed);
    return wr_process_sees_every_fork() && mark != wr_thread_mark() && wr_thread_is_alive(mark);
}

void wr_scavenger_retire(void)
{
    shared_store(&scavenger.is_retired, true, relaxed);
    while (is_certainly_running()) wr_scavenger_see_off();
    wr_scavenger_see_off();
}
