/* Which process this is, and which of its threads still live. It takes no process id, no fork
 * handler and no system call that glibc's malloc does not make. All of it is lock-free, works in a
 * signal handler and leaves errno alone. */
#pragma once

#include "platform/atomic.h"

/* Words that read 0 in the child of any kind of fork, because the kernel wipes their page. */
enum process_word {
    PROCESS_GENERATION,
    PROCESS_SURVIVOR,
    PROCESS_CACHE_OWNERS, /* cache/owner.c */
    PROCESS_IS_NOTICED,   /* upkeep/lifecycle.c */
    PROCESS_THREADS,      /* upkeep/threads.c */
    PROCESS_FOUNDER_ENDED,
    PROCESS_SCAVENGER_MOOD, /* upkeep/scavenger.c */
    PROCESS_SCAVENGER_ID,
    PROCESS_SCAVENGER_MARK,
    PROCESS_HAS_MAIL, /* upkeep/mailbox.h */
    PROCESS_LESSEE,   /* mode/profiled.h */
    PROCESS_REPORTS,  /* check/guard_pool.h */
    PROCESS_WORDS
};

shared_word *wr_process_word(enum process_word word);

/* A number, never 0, that none of this process's ancestors had. */
uint32_t wr_process_generation(void);

/* False where the kernel cannot wipe the page. Then only wr_process_after_fork() tells of a fork.
 */
bool wr_process_sees_every_fork(void);

/* For the child handler of fork(), whose thread is the survivor even if it is new to weir. */
void wr_process_after_fork(void);

/* Names the calling thread, within the current generation. Never 0. */
uint64_t wr_thread_mark(void);

/* True only if the thread that took `mark` in `generation` has certainly ended, or was left behind
 * by a fork. A mark of 0 stands for any thread but the one that forked. */
bool wr_thread_is_gone(uint64_t mark, uint32_t generation);

/* True only if a join of the thread that took `mark`, in this generation, would have to wait. */
bool wr_thread_is_alive(uint64_t mark);

/* True in the child of a vfork(), which runs as its parent's thread, and in the first thread of a
 * raw clone(). This one does call gettid. */
bool wr_thread_may_be_borrowed(void);
