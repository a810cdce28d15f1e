/* The calls that set a signal's action. They are passed on as they are, but for SIGSEGV while guard
 * pages are on: see check/guard_signal.h. The definitions are weak, so that a program that links
 * libweir.a may have its own. */
#include "api/replace/symbols.h"
#include "check/guard_signal.h"
#include "platform/atomic.h"
#include "platform/libc_features.h"

#include <errno.h>
#include <spawn.h>

#define WRAPPER WEIR_API_ __attribute__((weak))

typedef int action_setter(int number, const struct sigaction *action, struct sigaction *old);
typedef sighandler_t handler_setter(int number, sighandler_t handler);

/* What glibc's header makes of signal() in strict ISO C. */
extern handler_setter __sysv_signal;

static sighandler_t set_with_flags(int number, sighandler_t handler, int flags)
{
    struct sigaction old, action = {.sa_handler = handler, .sa_flags = flags};
    if (handler != SIG_ERR) return sigaction(number, &action, &old) ? SIG_ERR : old.sa_handler;
    errno = EINVAL;
    return SIG_ERR;
}

static sighandler_t set_for_good(int number, sighandler_t handler)
{
    return set_with_flags(number, handler, SA_RESTART);
}

static sighandler_t set_for_one_shot(int number, sighandler_t handler)
{
    return set_with_flags(number, handler, (int)(SA_RESETHAND | SA_NODEFER));
}

/* In a static program weir's names have displaced libc's. Its sigaction() has this name too, and is
 * drawn out of libc.a by a function that needs it. */
extern __attribute__((weak)) action_setter __sigaction;
#if LIBC_HAS_WEAK_SIGNAL
extern handler_setter bsd_signal;
#define STATIC_SIGNAL bsd_signal
#else
__attribute__((used)) static __typeof__(posix_spawn) *const needs_sigaction = posix_spawn;
#define STATIC_SIGNAL set_for_good
#endif

enum call { SIGACTION, SIGNAL, SYSV_SIGNAL, CALLS };

static void *next(enum call call)
{
    static const char names[CALLS][16] = {"sigaction", "signal", "__sysv_signal"};
    static shared_word known[CALLS]; /* any thread, with the same result */
    void *function = (void *)shared_load(&known[call], relaxed);
    if (function) return function;
    void *const fallbacks[CALLS] = {(void *)__sigaction, (void *)STATIC_SIGNAL,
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

/* Through sigaction(), so that the handler and its relay come in one step. */
static sighandler_t set_handler(enum call call, int number, sighandler_t handler)
{
    if (number == SIGSEGV && wr_guard_signal_is_relayed())
        return (call == SIGNAL ? set_for_good : set_for_one_shot)(number, handler);
    return ((handler_setter *)next(call))(number, handler);
}

WRAPPER sighandler_t signal(int number, sighandler_t handler)
{
    return set_handler(SIGNAL, number, handler);
}

WRAPPER sighandler_t __sysv_signal(int number, sighandler_t handler)
{
    return set_handler(SYSV_SIGNAL, number, handler);
}
