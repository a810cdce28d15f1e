#include "platform/os.h"

#include "platform/syscall.h"

#include <limits.h>
#include <linux/futex.h>
#include <linux/membarrier.h>
#include <time.h>

/* Each is set once, and a child inherits it. */
static shared_word started, confined;

static THREAD_LOCAL bool is_permitted;

__attribute__((constructor(102))) static void end_start_up(void)
{
    shared_store(&started, true, relaxed);
}

bool wr_os_may_call_kernel(void)
{
    return (is_permitted || !shared_load(&started, relaxed)) && !wr_os_is_confined();
}

bool wr_os_permit_calls(bool permitted)
{
    bool before = is_permitted;
    is_permitted = permitted;
    return before;
}

bool wr_os_confine(void)
{
    return !shared_swap(&confined, true, relaxed);
}

bool wr_os_is_confined(void)
{
    return shared_load(&confined, relaxed);
}

static long membarrier(int command)
{
    return SYSTEM_CALL(membarrier, command);
}

bool wr_os_barrier_all_threads(void)
{
    if (!wr_os_may_call_kernel()) return false;
    long result = membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED);
    /* EPERM: the process has not registered yet. */
    if (result == -EPERM && membarrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED) == 0)
        result = membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED);
    return result == 0;
}

/* ---- Sleep ---- */

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "a futex is the low half of a word");

void wr_os_wait(shared_word *word, uint64_t value, uint64_t timeout_ms)
{
    struct timespec timeout = {(time_t)(timeout_ms / 1000), (long)(timeout_ms % 1000) * 1000000};
    (void)SYSTEM_CALL(futex, word, FUTEX_WAIT_PRIVATE, (uint32_t)value,
                      timeout_ms == WAIT_FOREVER ? NULL : &timeout);
}

void wr_os_wake_all(shared_word *word)
{
    (void)SYSTEM_CALL(futex, word, FUTEX_WAKE_PRIVATE, INT_MAX);
}

void wr_os_yield(void)
{
    uint32_t nothing = 0;
    struct timespec nap = {.tv_nsec = 50000};
    if (!SEAM_ERROR("yield")) (void)UNSEEN_CALL(futex, &nothing, FUTEX_WAIT_PRIVATE, 0, &nap);
}

/* ---- Ids ---- */

uint32_t wr_os_process_id(void)
{
    return (uint32_t)UNSEEN_CALL(getpid);
}

uint32_t wr_os_thread_id(void)
{
    return (uint32_t)UNSEEN_CALL(gettid);
}

bool wr_os_thread_is_gone(uint32_t thread_id)
{
    return UNSEEN_CALL(tgkill, wr_os_process_id(), thread_id, 0) != 0;
}
