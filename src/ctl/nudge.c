#include "ctl/nudge.h"

#include "ctl/proc.h"
#include "upkeep/mood.h"

#include <linux/futex.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <unistd.h>

/* ---- The scavenger ----
 * Another process cannot wake a private futex. But a wait that a ptrace stop has interrupted is
 * restarted, and then compares its word again. A wait with a timeout is left to end by itself: it
 * would go on as restart_syscall, which a sandbox may forbid. */

/* The file is "NUMBER ARGUMENT...". It serves where the thread has no name, and in any namespace.
 */
static bool waits_on(int pid, int thread, uintptr_t word)
{
    char text[256], *rest;
    if (!proc_read(text, sizeof text, "/proc/%d/task/%d/syscall", pid, thread)) return false;
    const uint64_t arguments[] = {word, FUTEX_WAIT_PRIVATE, ASLEEP, 0};
    if (strtol(text, &rest, 10) < 0) return false;
    for (size_t i = 0; i < COUNT_OF(arguments); i++)
        if (strtoull(rest, &rest, 16) != arguments[i]) return false;
    return proc_state(pid, thread) == 'S';
}

/* Otherwise the numbers in /proc are not those that ptrace takes. */
static bool proc_is_of_this_namespace(void)
{
    char text[32];
    return proc_read(text, sizeof text, "/proc/self/stat") && strtol(text, NULL, 10) == getpid();
}

/* Only the scavenger takes its mood from DROWSY or ASLEEP to anything but AWAKE, so while it is
 * stopped a plain write is as good as a CAS. The mark shows that it is still the scavenger. */
static bool wake_stopped(const struct target *target, int thread, uint64_t mark)
{
    const uintptr_t *words = target->beacon.process_words;
    int state;
    if (ptrace(PTRACE_SEIZE, thread, 0, 0) != 0 || ptrace(PTRACE_INTERRUPT, thread, 0, 0) != 0 ||
        waitpid(thread, &state, __WALL) != thread || !WIFSTOPPED(state))
        return false;
    uint64_t mood, mark_now;
    bool woken =
        target_try_read(target, words[PROCESS_SCAVENGER_MOOD], &mood, sizeof mood) &&
        target_try_read(target, words[PROCESS_SCAVENGER_MARK], &mark_now, sizeof mark) &&
        mood >= DROWSY && mark_now == mark &&
        pwrite(target->memory, &(uint8_t){AWAKE}, 1, (off_t)words[PROCESS_SCAVENGER_MOOD]) == 1;
    /* A signal that cannot be blocked may have come first, and is passed on. */
    long signal = state >> 16 ? 0 : WSTOPSIG(state);
    ptrace(PTRACE_DETACH, thread, 0, signal);
    return woken;
}

/* In a child, which nothing done to this process can stop halfway. If the thread is frozen and
 * never stops, only the end of its tracer lets go of it. */
static bool wake_thread(const struct target *target, int thread, uint64_t mark)
{
    pid_t child = fork();
    if (child == 0) {
        sigset_t all_but_alarm;
        sigfillset(&all_but_alarm);
        sigdelset(&all_but_alarm, SIGALRM);
        sigprocmask(SIG_SETMASK, &all_but_alarm, NULL);
        signal(SIGALRM, SIG_DFL);
        setsid();
        alarm(1);
        _exit(!wake_stopped(target, thread, mark));
    }
    int state;
    return child > 0 && waitpid(child, &state, 0) == child && state == 0;
}

static bool wake_scavenger(const struct target *target)
{
    const uintptr_t *words = target->beacon.process_words;
    if (target_word(target, words[PROCESS_SCAVENGER_MOOD]) != ASLEEP ||
        !proc_is_of_this_namespace())
        return false;
    uint64_t mark = target_word(target, words[PROCESS_SCAVENGER_MARK]);
    DIR *threads = proc_threads(target->pid);
    int thread;
    while ((thread = proc_next(threads)) &&
           !waits_on(target->pid, thread, words[PROCESS_SCAVENGER_MOOD])) {
    }
    proc_close(threads);
    return thread && target_is_there(target) && wake_thread(target, thread, mark);
}

/* ---- The bins ----
 * Any thread may close a floor. This write may be torn, and mixed with one of the owner's, but each
 * byte of it can only raise the floor, and a floor that is too high costs one slow path. The limits
 * and the shelves have no such value, and are left alone. */
_Static_assert(CLOSED_FLOOR == INT64_MAX, "a floor that is partly closed must be safe");

/* A damaged table must not lead to a write into the program's data. */
static bool is_cache(const struct cache *cache, size_t index)
{
    for (size_t size = 0; size <= MAX_TABLED_SIZE; size++)
        if (cache->class_of_size[size] != class_of_size(size)) return false;
    return cache->index == index;
}

static bool close_floors(const struct target *target, uintptr_t address, size_t index)
{
    struct cache cache;
    if (!target_try_read(target, address, &cache, sizeof cache) || !is_cache(&cache, index))
        return false;
    for (size_t size_class = 1; size_class < CLASS_COUNT; size_class++) {
        const shared_word *floor = &cache.floor[size_class];
        if (floor->raw != CLOSED_FLOOR)
            target_write(target, address + ((uintptr_t)floor - (uintptr_t)&cache),
                         &(uint64_t){CLOSED_FLOOR}, sizeof *floor);
    }
    return true;
}

static void close_bins(const struct target *target)
{
    /* A cache that a thread is still making, or was at a fork, does not look like one. */
    enum { MAX_UNMADE = 64 };
    struct table caches;
    target_read(target, THERE(target, wr_caches), &caches, sizeof caches);
    caches.record_bytes = wr_caches.record_bytes;
    caches.first_shift = wr_caches.first_shift;
    size_t count = min_size(table_count(&caches), TABLE_MAX_RECORDS);
    for (size_t index = 0, unmade = 0; index < count && unmade < MAX_UNMADE; index++)
        unmade += !close_floors(target, (uintptr_t)table_at(&caches, index), index);
}

void nudge(const struct target *target)
{
    if (!wake_scavenger(target)) close_bins(target);
}
