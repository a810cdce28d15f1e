#include "rcu/reclaimer.h"

#include "platform/os.h"
#include "rcu/registry.h"

#include <pthread.h>
#include <signal.h>
#include <urcu/flavor.h>

enum {
    /* Between rounds. A grace period interrupts every core that runs the service, so they are kept
     * apart; but all that is retired meanwhile is memory held back. */
    ROUND_PAUSE_MS = TUNED(4, 1),
    /* Waking the reclaimer is a system call, which a steady trickle of blocks should not pay. */
    EMPTY_ROUNDS_BEFORE_SLEEP = TUNED(25, 2),
    /* How often a sleeping reclaimer looks for a missed push where membarrier is refused. */
    SLEEP_POLL_MS = 1000,
    /* The longest that a failing allocation waits. Far above a healthy grace period, even on a
     * crowded machine, because the alternative is to fail. */
    RECLAIM_WAIT_MS = 1000,
    /* How long to stand back for a thread that is freeing a batch. */
    CLAIM_WAIT_MS = 1,
};

#define NO_WAIT 0
#define NO_DEADLINE UINT64_MAX

struct reclaimer_sleep wr_rcu_reclaimer;

static const struct rcu_flavor_struct *flavor;
static const struct companion_os *os;

/* The generation of the process that the thread runs in. */
static shared_word home_process;

/* Any thread asks for a round without pauses by taking the next ticket from `requested`. The
 * reclaimer sets `served` to the last ticket that it saw before its latest finished round. */
static shared_word requested;
static shared_word served;

/* When an allocation should stop waiting for the running grace period. The reclaimer writes it. */
static shared_word grace_deadline = {NO_DEADLINE};

/* The threads that wait in wr_rcu_reclaim_bounded(). Each counts itself. */
static shared_word bounded_waiters;

/* Held during a grace period, and across a fork(). Both take it through `turnstile`, so that
 * rounds that follow each other closely cannot starve the fork. */
static pthread_mutex_t grace_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t turnstile = PTHREAD_MUTEX_INITIALIZER;

static void take_grace_lock(void)
{
    pthread_mutex_lock(&turnstile);
    pthread_mutex_lock(&grace_lock);
    pthread_mutex_unlock(&turnstile);
}

/* Gives all that is retired by now its grace period. False if nothing needed one. */
static bool ripen_all(void)
{
    take_grace_lock();
    bool needed = false;
    for (struct retired_queue *queue = wr_rcu_first_queue(); queue; queue = queue->next)
        needed |= wr_rcu_queue_await(queue);
    if (needed) {
        shared_store(&grace_deadline, os->now_ms() + RECLAIM_WAIT_MS, relaxed);
        flavor->update_synchronize_rcu();
        shared_store(&grace_deadline, NO_DEADLINE, relaxed);
        for (struct retired_queue *queue = wr_rcu_first_queue(); queue; queue = queue->next)
            wr_rcu_queue_ripen(queue);
    }
    pthread_mutex_unlock(&grace_lock);
    return needed;
}

/* Frees what is ripe now. Waits only for other threads that do the same, never for readers. */
static void free_ripe(uint64_t deadline)
{
    for (struct retired_queue *queue = wr_rcu_first_queue(); queue; queue = queue->next) {
        uint64_t ripe = shared_load(&queue->ripe, relaxed);
        while (wr_rcu_queue_freed(queue) < ripe) {
            if (wr_rcu_queue_free_some(queue)) continue;
            if (os->now_ms() >= deadline) break;
            os->wait(&queue->claimed, 1, CLAIM_WAIT_MS);
        }
    }
}

static bool all_queues_are_empty(void)
{
    for (struct retired_queue *queue = wr_rcu_first_queue(); queue; queue = queue->next) {
        if (!wr_rcu_queue_is_empty(queue)) return false;
    }
    return true;
}

/* A retiring thread pushes and then loads `asleep`, with no fence. Here the store of `asleep` is
 * followed by a barrier on every thread, so either that load sees it or this thread sees the push.
 * Without the barrier both may miss, and only looking again finds the block. */
static void sleep_until_needed(uint64_t ticket)
{
    shared_store(&wr_rcu_reclaimer.asleep, 1, relaxed);
    uint64_t timeout = os->barrier_all_threads() ? WAIT_FOREVER : SLEEP_POLL_MS;
    while (all_queues_are_empty() && shared_load(&requested, relaxed) == ticket)
        os->wait(&requested, ticket, timeout);
    shared_store(&wr_rcu_reclaimer.asleep, 0, relaxed);
}

static void *run_rounds(void *unused)
{
    pthread_setname_np(pthread_self(), "weir-rcu");
    wr_rcu_reclaim_barred = true;
    for (unsigned empty_rounds = 0;;) {
        /* Acquire: pairs with the release in request_round(). */
        uint64_t ticket = shared_load(&requested, acquire);
        bool hurried = ticket != shared_load(&served, relaxed);

        empty_rounds = ripen_all() ? 0 : empty_rounds + 1;
        if (!hurried) os->wait(&requested, ticket, ROUND_PAUSE_MS);
        /* Unless someone waits for it, an owner that was preempted while freeing is left to finish
         * later: the other queues need their next grace period. */
        free_ripe(hurried ? NO_DEADLINE : NO_WAIT);

        if (hurried) {
            /* Release: the round's frees precede the acquire in wait_until_served(). */
            shared_store(&served, ticket, release);
            os->wake_all(&served);
        }
        if (empty_rounds >= EMPTY_ROUNDS_BEFORE_SLEEP) {
            sleep_until_needed(ticket);
            empty_rounds = 0;
        }
    }
    return unused;
}

static uint64_t request_round(void)
{
    /* Release: the pushes that the caller knows of precede the acquire in run_rounds(). */
    uint64_t ticket = shared_add(&requested, 1, release) + 1;
    os->wake_all(&requested);
    return ticket;
}

/* False if the deadline came first. */
static bool wait_until_served(uint64_t ticket, uint64_t deadline)
{
    for (;;) {
        /* Acquire: pairs with the release in run_rounds(). */
        uint64_t latest = shared_load(&served, acquire);
        uint64_t now = os->now_ms();
        if (latest >= ticket || now >= deadline) return latest >= ticket;
        os->wait(&served, latest, deadline == NO_DEADLINE ? WAIT_FOREVER : deadline - now);
    }
}

void wr_rcu_reclaimer_wake(void)
{
    if (shared_swap(&wr_rcu_reclaimer.asleep, 0, relaxed)) request_round();
}

bool wr_rcu_reclaimer_is_here(void)
{
    return shared_load(&home_process, relaxed) == os->generation();
}

void wr_rcu_reclaim_all(void)
{
    (void)wait_until_served(request_round(), NO_DEADLINE);
}

bool wr_rcu_reclaim_bounded(bool is_reader)
{
    if (all_queues_are_empty()) return true;
    if (!wr_rcu_reclaimer_is_here()) return false;
    uint64_t deadline = os->now_ms() + RECLAIM_WAIT_MS;
    uint64_t ticket = request_round();
    free_ripe(deadline);
    if (is_reader) return false;
    /* A stuck reader delays failing allocations for one wait in all, not for one wait each. */
    deadline = min_size(deadline, shared_load(&grace_deadline, relaxed));
    shared_add(&bounded_waiters, 1, relaxed);
    bool was_served = wait_until_served(ticket, deadline);
    shared_sub(&bounded_waiters, 1, relaxed);
    return was_served;
}

bool wr_rcu_reclaim_has_waiters(void)
{
    return shared_load(&bounded_waiters, relaxed) > 0;
}

static int start_thread(void)
{
    /* The thread inherits this mask, so none of the service's signals is ever delivered to it. */
    sigset_t all;
    sigset_t previous;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &previous);
    pthread_t thread;
    int error = pthread_create(&thread, NULL, run_rounds, NULL);
    pthread_sigmask(SIG_SETMASK, &previous, NULL);
    if (error) return error;
    pthread_detach(thread);
    shared_store(&home_process, os->generation(), relaxed);
    return 0;
}

int wr_rcu_reclaimer_start(const struct rcu_flavor_struct *service_flavor,
                           const struct companion_os *allocator_os)
{
    flavor = service_flavor;
    os = allocator_os;
    return start_thread();
}

void wr_rcu_reclaimer_pause(void)
{
    pthread_mutex_lock(&turnstile);
    pthread_mutex_lock(&grace_lock);
}

void wr_rcu_reclaimer_resume(void)
{
    pthread_mutex_unlock(&grace_lock);
    pthread_mutex_unlock(&turnstile);
}

int wr_rcu_reclaimer_restart(void)
{
    shared_store(&home_process, 0, relaxed);
    shared_store(&bounded_waiters, 0, relaxed);
    shared_store(&wr_rcu_reclaimer.asleep, 0, relaxed);
    wr_rcu_reclaimer_resume();
    return start_thread();
}
