/* The calls that set a signal's action. They are passed on as they are, but for SIGSEGV while guard
 * pages are on: see check/guard_signal.h. The definitions are weak, so that a program that links
 * libweir.a may have its own. */
#include "api/replace/symbols.h"
#include "check/guard_signal.h"
#include "platform/atomic.h"

#include <errno.h>

#define WRAPPER WEIR_API_ __attribute__((weak))

typedef int action_setter(int number, const struct sigaction *action, struct sigaction *old);
typedef sighandler_t handler_setter(int number, sighandler_t handler);

/* In a static program weir's names have displaced libc's, whose functions have these too. The
 * second needs the first, and so draws it out of libc.a. */
extern __attribute__((weak)) action_setter __sigaction;
extern handler_setter bsd_signal;

/* What glibc's header makes of signal() in strict ISO C. */
extern handler_setter __sysv_signal;

static sighandler_t set_for_one_shot(int number, sighandler_t handler)
{
    struct sigaction old, action = {.sa_handler = handler, .sa_flags = SA_RESETHAND | SA_NODEFER};
    if (handler != SIG_ERR) return sigaction(number, &action, &old) ? SIG_ERR : old.sa_handler;
    errno = EINVAL;
    return SIG_ERR;
}

enum call { SIGACTION, SIGNAL, SYSV_SIGNAL, CALLS };

static void *next(enum call call)
{
    static const char names[CALLS][16] = {"sigaction", "signal", "__sysv_signal"};
    static shared_word known[CALLS]; /* any thread, with the same result */
    void *function = (void *)shared_load(&known[call], relaxed);
    if (function) return function;
    void *const fallbacks[CALLS] = {(void *)__sigaction, (void *)bsd_signal,
                                    (void *)set_for_one_shot};
    function = wr_next_definition(names[call]);
    if (!function) function = fallbacks[call];
    shared_store(&known[call], (uintptr_t)function, relaxed);
    return function;
}

/* The search takes a lock, and a signal handler may make these calls. */
EARLY_CONSTRUCTOR static void find_next_definitions(void)
{
    for (enum call call = 0; call < CALLS; call++) (void)next(call);
}

static NOINLINE int set_relayed(const struct sigaction *action, struct sigaction *old)
{
    struct sigaction wrapped;
    if (action) {
        wrapped = *action;
        wr_guard_signal_wrap(&wrapped);
    }
    int result = ((action_setter *)next(SIGACTION))(SIGSEGV, action ? &wrapped : NULL, old);
    if (result == 0 && old) wr_guard_signal_unwrap(old);
    return result;
}

WRAPPER int sigaction(int number, const struct sigaction *action, struct sigaction *old)
{
    if (number == SIGSEGV && wr_guard_signal_is_relayed()) return set_relayed(action, old);
    return ((action_setter *)next(SIGACTION))(number, action, old);
}

/* libc chooses the flags, and the relay comes afterwards. */
static sighandler_t set_handler(enum call call, int number, sighandler_t handler)
{
    handler_setter *set = (handler_setter *)next(call);
    if (number != SIGSEGV || !wr_guard_signal_is_relayed()) return set(number, handler);
    struct sigaction old = {.sa_handler = set(number, handler)};
    if (old.sa_handler != SIG_ERR) wr_guard_signal_adopt();
    wr_guard_signal_unwrap(&old);
    return old.sa_handler;
}

WRAPPER sighandler_t signal(int number, sighandler_t handler)
{
    return set_handler(SIGNAL, number, handler);
}

WRAPPER sighandler_t __sysv_signal(int number, sighandler_t handler)
{
    return set_handler(SYSV_SIGNAL, number, handler);
}
