/* A guard is one word: the generation of the owner's process, a count of rounds, and flags.
 *
 *   from           to             by
 *   idle           busy           a thread that is out of memory; counts a round
 *   busy           busy, overdue  a waiter, after ROUND_PATIENCE_MS: nobody waits for it again
 *   busy, either   idle           the owner
 *   busy, either   busy           anyone, once the owner is gone; counts a round
 *
 * The owner leaves its mark beside the guard and then sets SIGNED. Whoever finds that thread gone,
 * whether it died or was left behind by a fork, takes over.
 *
 * ABA: the count would have to wrap. */
#include "oom/oom_guard.h"

#include "check/sanitizer.h"
#include "heap/companion.h"
#include "oom/oom_unwind.h"
#include "platform/os.h"
#include "platform/process.h"

/* What waiters care about is in the low half, which is what wr_os_wait() watches. */
enum { BUSY = 1, OVERDUE = 2, ONE_ROUND = 4, GENERATION_SHIFT = 33 };
#define SIGNED ((uint64_t)1 << 32)

/* An owner that dies without unwinding wakes nobody, so waiters look again this often. */
enum { NAP_MS = 100 };

/* `retries` is how many rounds have asked for a retry; written by the owner. After any other round
 * the waiters retry one by one, as they take the guard. An attempt that fails sweeps the whole
 * heap, and if all of them made one after every round, the cost would be quadratic. */
static struct guard guards[GUARD_HEAP_HANDLER];
static THREAD_LOCAL struct guard *volatile selected;

static struct guard *guard_for(enum guard_id id)
{
    return id == GUARD_HEAP_HANDLER ? selected : &guards[id];
}

struct guard *wr_guard_select(struct guard *guard)
{
    struct guard *before = selected;
    selected = guard;
    return before;
}

/* The word with which this thread took each guard, or 0. It is set before the guard is taken and
 * cleared after it is left, so that a signal handler never waits for its own thread. */
static THREAD_LOCAL volatile uint64_t held[GUARD_COUNT];

static bool is_same_round(uint64_t word, uint64_t other)
{
    return (word | OVERDUE | SIGNED) == (other | OVERDUE | SIGNED);
}

/* `word` was loaded with acquire. If the mark is of a later round, a CAS on `word` fails. */
static bool is_available(enum guard_id id, uint64_t word)
{
    if (!(word & BUSY)) return true;
    uint64_t mark = word & SIGNED ? shared_load(&guard_for(id)->owner_mark, relaxed) : 0;
    return wr_thread_is_gone(mark, (uint32_t)(word >> GENERATION_SHIFT));
}

static bool take(enum guard_id id, uint64_t seen)
{
    uint32_t round = (uint32_t)round_down(seen, ONE_ROUND) + ONE_ROUND;
    uint64_t mine = (uint64_t)wr_process_generation() << GENERATION_SHIFT | round | BUSY;
    held[id] = mine;
    /* Release: pairs with the acquire in wr_guard_was_used(). */
    if (!shared_cas(&guard_for(id)->word, &seen, mine, release)) {
        held[id] = 0;
        return false;
    }
    wr_sanitizer_acquire(&guard_for(id)->word);
    shared_store(&guard_for(id)->owner_mark, wr_thread_mark(), relaxed);
    /* Release: publishes the mark to the acquires before is_available(). */
    shared_or(&guard_for(id)->word, SIGNED, release);
    return true;
}

void wr_guard_leave(enum guard_id id)
{
    uint64_t mine = held[id];
    uint64_t seen = mine | SIGNED;
    wr_sanitizer_release(&guard_for(id)->word);
    /* Release: publishes what the handler did to the acquires in wr_guard_enter() and
     * wait_for_round(). The CAS fails once if the round became overdue, or for good if the guard
     * was taken over. */
    while (!shared_cas(&guard_for(id)->word, &seen, mine & ~(uint64_t)BUSY, release) &&
           is_same_round(seen, mine)) {
    }
    held[id] = 0;
    wr_os_wake_all(&guard_for(id)->word);
}

/* The cleanup phase reaches these frames after the handler's own destructors have run. */
PERSONALITY(wr_unwind_oom_handler)
{
    if (actions & _UA_CLEANUP_PHASE) wr_guard_leave(GUARD_OOM_HANDLER);
    return _URC_CONTINUE_UNWIND;
}

PERSONALITY(wr_unwind_new_handler)
{
    if (actions & _UA_CLEANUP_PHASE) wr_guard_leave(GUARD_NEW_HANDLER);
    return _URC_CONTINUE_UNWIND;
}

PERSONALITY(wr_unwind_heap_handler)
{
    if (actions & _UA_CLEANUP_PHASE) wr_guard_leave(GUARD_HEAP_HANDLER);
    return _URC_CONTINUE_UNWIND;
}

static NOINLINE bool watch_oom_handler(bool (*handler)(void *), void *argument)
{
    bool retry = handler(argument);
    USE_PERSONALITY(wr_unwind_oom_handler);
    return retry;
}

static NOINLINE bool watch_new_handler(bool (*handler)(void *), void *argument)
{
    bool retry = handler(argument);
    USE_PERSONALITY(wr_unwind_new_handler);
    return retry;
}

static NOINLINE bool watch_heap_handler(bool (*handler)(void *), void *argument)
{
    bool retry = handler(argument);
    USE_PERSONALITY(wr_unwind_heap_handler);
    return retry;
}

/* Calls `function` for the guard's owner, and ends the round if it throws or ends the thread. */
static bool watch(enum guard_id id, bool (*function)(void *), void *argument)
{
    /* Hidden from the optimizer, which could otherwise inline the function, branches and all. */
    __asm__("" : "+r"(function));
    return id == GUARD_OOM_HANDLER   ? watch_oom_handler(function, argument)
           : id == GUARD_NEW_HANDLER ? watch_new_handler(function, argument)
                                     : watch_heap_handler(function, argument);
}

/* False if the round is overdue, or may itself be waiting for the caller to leave its read-side
 * section. A reader does take one nap: an online qsbr thread always is one, and most rounds are
 * short. */
static bool wait_for_round(enum guard_id id, uint64_t round)
{
    uint64_t deadline = wr_os_now_ms() + ROUND_PATIENCE_MS;
    for (bool has_napped = false;; has_napped = true) {
        /* Acquire: pairs with the release in wr_guard_leave(). */
        uint64_t seen = shared_load(&guard_for(id)->word, acquire);
        if (!is_same_round(seen, round) || is_available(id, seen)) return true;
        if (seen & OVERDUE) return false;
        if (has_napped && id != GUARD_NEW_HANDLER && wr_companion_is_waiting_for_caller())
            return false;
        if (wr_os_now_ms() < deadline)
            wr_os_wait(&guard_for(id)->word, seen, NAP_MS);
        else if (shared_cas(&guard_for(id)->word, &seen, seen | OVERDUE, relaxed))
            wr_os_wake_all(&guard_for(id)->word);
    }
}

/* A new_handler may wait for a heap's handler, and either for the global one; so never the reverse.
 */
static bool may_wait(enum guard_id id)
{
    return !held[GUARD_OOM_HANDLER] && (id == GUARD_OOM_HANDLER || !held[GUARD_HEAP_HANDLER]);
}

enum turn wr_guard_enter(enum guard_id id, bool (*attempt)(void *), void *argument)
{
    if (held[id]) return TURN_DENIED;
    uint64_t deadline = wr_os_now_ms() + TURN_PATIENCE_MS;
    uint64_t retried = shared_load(&guard_for(id)->retries, relaxed);
    /* Each pass follows another thread's round, or its taking the guard. */
    for (;;) {
        /* Acquire: pairs with the second release in take(), and with that in wr_guard_leave(), so
         * a handler's data needs no lock of its own. */
        uint64_t seen = shared_load(&guard_for(id)->word, acquire);
        if (is_available(id, seen)) {
            if (!take(id, seen)) continue;
            if (!watch(id, attempt, argument)) return TURN_TAKEN;
            wr_guard_leave(id);
            return TURN_UNNEEDED;
        }
        if (!may_wait(id) || !wait_for_round(id, seen) || wr_os_now_ms() >= deadline)
            return attempt(argument) ? TURN_UNNEEDED : TURN_DENIED;
        uint64_t asked = shared_load(&guard_for(id)->retries, relaxed);
        if (asked != retried && attempt(argument)) return TURN_UNNEEDED;
        retried = asked;
    }
}

bool wr_guard_was_used(enum guard_id id)
{
    /* Acquire: pairs with the release in take(). */
    return shared_load(&guard_for(id)->word, acquire) != 0;
}

bool wr_guard_run(enum guard_id id, bool (*handler)(void *), void *argument)
{
    bool retry = watch(id, handler, argument);
    if (retry) shared_add(&guard_for(id)->retries, 1, relaxed);
    wr_guard_leave(id);
    return retry;
}
