#include "check/guard_signal.h"

#include "check/guard_report.h"
#include "platform/syscall.h"

typedef void full_handler(int number, siginfo_t *info, void *context);

/* A target is a handler's address, SIG_DFL or SIG_IGN, with these above it. */
#define IS_TAKEN ((uint64_t)1 << 63)
#define WANTS_INFO ((uint64_t)1 << 62)
#define IS_ONE_SHOT ((uint64_t)1 << 61)
#define HAD_NO_RESTORER ((uint64_t)1 << 60)
#define HANDLER_MASK (HAD_NO_RESTORER - 1)

/* libc adds this flag to each action that it sets. One that was never set lacks it. */
enum { RESTORER_FLAG = 0x04000000 };

/* clang-format off */
#define FOUR(X, a) X(a##0) X(a##1) X(a##2) X(a##3)
#define FOR_EACH_RELAY(X) \
    FOUR(X, 00) FOUR(X, 01) FOUR(X, 02) FOUR(X, 03) FOUR(X, 04) FOUR(X, 05) FOUR(X, 06) FOUR(X, 07)
/* clang-format on */
#define DECLARE_RELAY(name) static full_handler relay_##name;
#define LIST_RELAY(name) relay_##name,
FOR_EACH_RELAY(DECLARE_RELAY)
static full_handler *const relays[] = {FOR_EACH_RELAY(LIST_RELAY)};

/* Each is set once, by any thread, before the system call that installs its relay. */
static shared_word targets[COUNT_OF(relays)];
static shared_word is_relayed;

static shared_word *target_of(full_handler *handler)
{
    for (size_t i = 0; i < COUNT_OF(relays); i++)
        if (relays[i] == handler) return &targets[i];
    return NULL;
}

/* ---- Setting and asking ---- */

/* Once all relays stand for other handlers, this one goes without, and its faults unreported. */
static void wrap(struct sigaction *action, uint64_t target)
{
    target |= IS_TAKEN | (uintptr_t)action->sa_handler |
              (action->sa_flags & SA_SIGINFO ? WANTS_INFO : 0) |
              (action->sa_flags & SA_RESETHAND ? IS_ONE_SHOT : 0);
    for (size_t i = 0; i < COUNT_OF(relays) && !target_of(action->sa_sigaction); i++) {
        uint64_t found = 0;
        if (shared_cas(&targets[i], &found, target, relaxed) || found == target)
            action->sa_sigaction = relays[i];
    }
    if (target_of(action->sa_sigaction)) action->sa_flags |= SA_SIGINFO;
}

void wr_guard_signal_wrap(struct sigaction *action)
{
    wrap(action, 0);
}

void wr_guard_signal_unwrap(struct sigaction *action)
{
    const shared_word *word = target_of(action->sa_sigaction);
    if (!word) return;
    uint64_t target = shared_load(word, relaxed);
    action->sa_handler = (void (*)(int))(target & HANDLER_MASK);
    if (!(target & WANTS_INFO)) action->sa_flags &= ~SA_SIGINFO;
    if (target & HAD_NO_RESTORER) action->sa_flags &= ~RESTORER_FLAG;
}

void wr_guard_signal_adopt(void)
{
    struct sigaction action;
    if (sigaction(SIGSEGV, NULL, &action) != 0) return;
    wrap(&action, action.sa_flags & RESTORER_FLAG ? 0 : HAD_NO_RESTORER);
    if (sigaction(SIGSEGV, &action, NULL) == 0) shared_store(&is_relayed, true, relaxed);
}

bool wr_guard_signal_is_relayed(void)
{
    return shared_load(&is_relayed, relaxed);
}

void wr_guard_signal_withdraw(void)
{
    struct sigaction action;
    if (!shared_swap(&is_relayed, false, relaxed) || sigaction(SIGSEGV, NULL, &action) != 0) return;
    wr_guard_signal_unwrap(&action);
    sigaction(SIGSEGV, &action, NULL);
}

/* ---- The handler. It goes to the kernel directly, since libc's structure is large. ---- */

struct kernel_action {
    full_handler *handler;
    unsigned long flags;
    void (*restorer)(void);
    uint64_t mask;
};

static bool exchange_action(const struct kernel_action *action, struct kernel_action *old)
{
    return UNSEEN_CALL(rt_sigaction, SIGSEGV, action, old, sizeof(uint64_t)) == 0;
}

/* The kernel has gone back to the default action, which needs a relay too. */
static NOINLINE void follow_reset(uint64_t target)
{
    struct kernel_action now = {relays[0], 0, NULL, 0};
    exchange_action(NULL, &now);
    if (now.handler) return;
    struct sigaction reset = {.sa_flags = target & WANTS_INFO ? SA_SIGINFO : 0};
    wrap(&reset, 0);
    now.handler = reset.sa_sigaction;
    now.flags |= SA_SIGINFO;
    exchange_action(&now, NULL);
}

/* After the return, a fault happens again, and a core file shows it as it was. A signal that no
 * instruction will repeat is sent again. */
static NOINLINE void take_default_action(const siginfo_t *info, ucontext_t *context,
                                         bool will_recur)
{
    /* A sandbox may refuse. But a fault ends the process too while its signal is blocked. */
    if (!exchange_action(&(struct kernel_action){0}, NULL))
        *(unsigned long *)&context->uc_sigmask |= 1UL << (SIGSEGV - 1);
    if (will_recur) return;
    long process = UNSEEN_CALL(getpid), thread = UNSEEN_CALL(gettid);
    if (UNSEEN_CALL(rt_tgsigqueueinfo, process, thread, SIGSEGV, info) != 0)
        (void)UNSEEN_CALL(tgkill, process, thread, SIGSEGV);
}

/* Ends in a jump to the program's handler, which so has the stack that it would have had. */
static NOINLINE void relay(int number, siginfo_t *info, void *context, full_handler *self)
{
    uint64_t target = shared_load(target_of(self), relaxed), handler = target & HANDLER_MASK;
    bool is_fault = info->si_code > 0;
    /* A fault cannot be ignored. */
    bool is_fatal = handler == (uintptr_t)SIG_DFL || (handler == (uintptr_t)SIG_IGN && is_fault);
    bool will_recur = is_fault && info->si_code != SI_KERNEL;
    /* First, or another thread's fault would end the process during the report. */
    if (target & IS_ONE_SHOT && handler != (uintptr_t)SIG_IGN) follow_reset(target);
    if (will_recur && is_guarded(info->si_addr))
        will_recur = wr_guard_report_fault(info->si_addr, context, is_fatal);
    if (is_fatal) {
        take_default_action(info, context, will_recur);
    } else if (handler != (uintptr_t)SIG_IGN) {
        /* The kernel too passes all three, whatever the handler takes. */
        ((full_handler *)handler)(number, info, context);
    }
}

#define DEFINE_RELAY(name)                                               \
    static void relay_##name(int number, siginfo_t *info, void *context) \
    {                                                                    \
        relay(number, info, context, relay_##name);                      \
    }
FOR_EACH_RELAY(DEFINE_RELAY)
