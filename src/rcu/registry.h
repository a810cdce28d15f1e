/* All queues, and which thread owns which. A queue is never freed or unlinked, so any thread may
 * walk the list at any time. When its thread exits, it passes with its blocks to the next thread
 * that needs one. */
#pragma once

#include "rcu/queue.h"

/* NULL until the thread first retires a block, and again once it is exiting. */
extern HIDDEN THREAD_LOCAL struct retired_queue *wr_rcu_own_queue;

/* Returns 0 or an errno. May be repeated, by one thread at a time. */
int wr_rcu_registry_init(void);

struct retired_queue *wr_rcu_first_queue(void);

/* Pushes a block on the thread's own queue, or on a common one if it can have none. Never waits for
 * a grace period. False if there is no room. */
bool wr_rcu_enqueue(void *block, size_t bytes);

/* While the registry is frozen no block is being freed, though pushes go on, and no block may
 * ripen. After a fork() the parent thaws it and the child recovers it. */
void wr_rcu_registry_freeze(void);
void wr_rcu_registry_thaw(void);
void wr_rcu_registry_recover(void);
