#include "platform/os.h"

#include "platform/syscall.h"

#include <errno.h>
#include <limits.h>
#include <linux/futex.h>
#include <linux/membarrier.h>
#include <sched.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

/* Makes a call that returns -1 on failure. Gives 0 or the error, and leaves errno alone. */
#define ERROR_OF(name, call)                                              \
    __extension__({                                                       \
        int saved = errno;                                                \
        int failure = SEAM_FAILS(name) || (long)(call) == -1 ? errno : 0; \
        errno = saved;                                                    \
        failure;                                                          \
    })

static shared_word started; /* set once, by the thread that runs the constructors */
static THREAD_LOCAL bool is_permitted;

__attribute__((constructor(102))) static void end_start_up(void)
{
    shared_store(&started, true, relaxed);
}

bool wr_os_may_call_kernel(void)
{
    return is_permitted || !word_peek(&started.raw);
}

bool wr_os_permit_calls(bool permitted)
{
    bool before = is_permitted;
    is_permitted = permitted;
    return before;
}

static int membarrier_error(int command)
{
    return ERROR_OF("membarrier", syscall(SYS_membarrier, command, 0, 0));
}

bool wr_os_barrier_all_threads(void)
{
    int error = membarrier_error(MEMBARRIER_CMD_PRIVATE_EXPEDITED);
    /* EPERM: the process has not registered yet. */
    if (error == EPERM && membarrier_error(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED) == 0)
        error = membarrier_error(MEMBARRIER_CMD_PRIVATE_EXPEDITED);
    return error == 0;
}

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "a futex is the low half of a word");

void wr_os_wait(shared_word *word, uint64_t value, uint64_t timeout_ms)
{
    struct timespec timeout = {(time_t)(timeout_ms / 1000), (long)(timeout_ms % 1000) * 1000000};
    (void)ERROR_OF("futex", syscall(SYS_futex, word, FUTEX_WAIT_PRIVATE, (uint32_t)value,
                                    timeout_ms == WAIT_FOREVER ? NULL : &timeout));
}

void wr_os_wake_all(shared_word *word)
{
    (void)ERROR_OF("futex", syscall(SYS_futex, word, FUTEX_WAKE_PRIVATE, INT_MAX));
}

void wr_os_yield(void)
{
    uint32_t nothing = 0;
    (void)SYSTEM_CALL(futex, &nothing, FUTEX_WAIT_PRIVATE, 0, &(struct timespec){.tv_nsec = 9000});
}

uint64_t wr_os_now_ms(void)
{
#if WEIR_SEAM
    if (wr_seam.now_ms) return wr_seam.now_ms();
#endif
    struct timespec now = {0};
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

unsigned wr_os_cpu(void)
{
#if WEIR_SEAM
    if (wr_seam.cpu) return wr_seam.cpu();
#endif
    int saved = errno, cpu = sched_getcpu();
    errno = saved;
    return cpu < 0 ? 0 : (unsigned)cpu;
}

uint32_t wr_os_process_id(void)
{
    return (uint32_t)getpid();
}

uint32_t wr_os_thread_id(void)
{
    return (uint32_t)syscall(SYS_gettid);
}

bool wr_os_thread_is_gone(uint32_t thread_id)
{
    return ERROR_OF("tgkill", syscall(SYS_tgkill, getpid(), thread_id, 0)) == ESRCH;
}
