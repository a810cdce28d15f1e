/* The thread that waits for grace periods. It works in rounds: note what every queue holds, wait
 * for one grace period, leave the owners a moment to free their own blocks, and free the rest. */
#pragma once

#include "heap/companion.h"

struct rcu_flavor_struct;

/* Set by the reclaimer when it has nothing to do, and cleared by whoever wakes it. It has a line to
 * itself because every retiring thread reads it. */
struct reclaimer_sleep {
    OWN_LINE shared_word asleep;
};
extern HIDDEN struct reclaimer_sleep wr_rcu_reclaimer;

/* Returns 0 or an errno. */
int wr_rcu_reclaimer_start(const struct rcu_flavor_struct *flavor, const struct companion_os *os);

/* False in the child of a fork(), until wr_rcu_reclaimer_restart(). */
bool wr_rcu_reclaimer_is_here(void);

void wr_rcu_reclaimer_wake(void);

/* Follows every push. The ordering of the two is explained at sleep_until_needed(). */
static inline void reclaimer_notify(void)
{
    if (unlikely(shared_load(&wr_rcu_reclaimer.asleep, relaxed))) wr_rcu_reclaimer_wake();
}

/* Waits until all that was retired before the call is freed. The caller is not a reader. */
void wr_rcu_reclaim_all(void);

/* Frees as much as can be freed in a bounded time, and takes no lock. For a reader that is only the
 * blocks whose grace period is already over. False if it could not wait for them all. */
bool wr_rcu_reclaim_bounded(bool is_reader);

/* Whether any thread is inside that call, waiting for a grace period. */
bool wr_rcu_reclaim_has_waiters(void);

/* Around a fork(): liburcu holds a lock throughout a grace period, so none may be running. Pausing
 * waits for readers. The parent resumes; the child restarts, which returns 0 or an errno. */
void wr_rcu_reclaimer_pause(void);
void wr_rcu_reclaimer_resume(void);
int wr_rcu_reclaimer_restart(void);
