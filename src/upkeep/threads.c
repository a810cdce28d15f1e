#include "upkeep/threads.h"

#include "cache/owner.h"
#include "platform/process.h"

/* Defined only in the libraries that replace malloc. */
extern HIDDEN __attribute__((weak)) void *wr_own_malloc(size_t size);

static bool is_after_libc; /* set by a constructor, before anything can call such a library */

/* The generation in which the thread was counted, or 0. Swapped, so that a signal handler and the
 * code that it has interrupted cannot both count it. */
static THREAD_LOCAL shared_word counted_in;
static THREAD_LOCAL uint32_t founder_of;

bool wr_is_bystander(void)
{
    return !wr_own_malloc || is_after_libc;
}

void wr_become_bystander(void)
{
    is_after_libc = true;
}

/* seq_cst, here and in wr_threads_expect(): pairs with the same on the scavenger's mood, so that a
 * scavenger that is leaving sees the new thread, or its creator sees that the scavenger has left.
 */
size_t wr_threads_count(void)
{
    size_t count = shared_load(wr_process_word(PROCESS_THREADS), seq_cst);
    return wr_is_bystander() ? count + wr_cache_threads() : count;
}

void wr_threads_expect(void)
{
    shared_add(wr_process_word(PROCESS_THREADS), 1, seq_cst);
}

void wr_threads_cancel(void)
{
    shared_sub(wr_process_word(PROCESS_THREADS), 1, relaxed);
}

/* True if the thread was counted before. */
static bool set_counted(bool counted)
{
    uint32_t generation = wr_process_generation();
    return shared_swap(&counted_in, counted ? generation : 0, relaxed) == generation;
}

void wr_threads_arrive(void)
{
    if (set_counted(true)) wr_threads_cancel();
}

void wr_threads_enrol(void)
{
    if (wr_cache_is_renounced() || (wr_is_bystander() && has_cache())) return;
    if (!set_counted(true)) wr_threads_expect();
}

void wr_threads_enrol_founder(void)
{
    founder_of = wr_process_generation();
    wr_threads_enrol();
}

void wr_threads_before_attach(void)
{
    if (wr_is_bystander() && set_counted(false)) wr_threads_cancel();
}

void wr_threads_leave(void)
{
    if (founder_of == wr_process_generation())
        shared_store(wr_process_word(PROCESS_FOUNDER_ENDED), true, relaxed);
    if (set_counted(false)) wr_threads_cancel();
}

bool wr_threads_founder_has_ended(void)
{
    return shared_load(wr_process_word(PROCESS_FOUNDER_ENDED), relaxed);
}
