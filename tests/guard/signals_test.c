/* SIGSEGV is the program's, as without weir. This runs with WEIR_GUARD=1 and without, and expects
 * the same of both but for the report. */
#include "support/libc_gaps.h"
#include "support/test.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <malloc.h>
#include <signal.h>
#include <sys/auxv.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <ucontext.h>

enum { HANDLED = 42 };

sighandler_t __sysv_signal(int number, sighandler_t handler);

static char *volatile target;
static sigjmp_buf recovery;
static volatile int calls;

static bool is_on(void)
{
    return getenv("WEIR_GUARD") != NULL;
}

static void aim_at_own_page(void)
{
    target = mmap(NULL, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

static void aim_at_freed_block(void)
{
    if (!is_on()) {
        aim_at_own_page();
        return;
    }
    target = malloc(40);
    free(target);
}

static __attribute__((noinline)) void touch(void)
{
    *target = 1;
}

static void fault(void)
{
    aim_at_freed_block();
    touch();
}

static void install(void (*handler)(int, siginfo_t *, void *), int flags)
{
    struct sigaction action = {.sa_sigaction = handler, .sa_flags = SA_SIGINFO | flags};
    sigaddset(&action.sa_mask, SIGUSR1);
    REQUIRE(sigaction(SIGSEGV, &action, NULL) == 0);
}

static bool is_blocked(int number)
{
    sigset_t blocked;
    sigprocmask(SIG_BLOCK, NULL, &blocked);
    return sigismember(&blocked, number);
}

/* Ends the process well only if all is as the kernel would have made it. */
static void inspect(int number, siginfo_t *info, void *context)
{
    const mcontext_t *machine = &((ucontext_t *)context)->uc_mcontext;
#if defined(__x86_64__)
    uintptr_t code = (uintptr_t)machine->gregs[REG_RIP];
#else
    uintptr_t code = machine->pc;
#endif
    bool is_true = number == SIGSEGV && info->si_addr == target && info->si_code == SEGV_ACCERR &&
                   code - (uintptr_t)touch < 64 && is_blocked(SIGUSR1) && is_blocked(SIGSEGV) &&
                   !is_blocked(SIGUSR2);
    _exit(is_true ? HANDLED : 1);
}

static void leave(int number)
{
    _exit(number == SIGSEGV ? HANDLED : 1);
}

static void count(int number)
{
    (void)number;
    calls++;
}

static void recover(int number)
{
    count(number);
    siglongjmp(recovery, 1);
}

static void (*scene)(void);

/* cmocka has a handler of its own. */
static void play(void)
{
    sigaction(SIGSEGV, &(struct sigaction){.sa_handler = SIG_DFL}, NULL);
    scene();
}

/* `ending` is an exit status, or a signal negated. */
static void expect(void (*body)(void), int ending, bool is_reported)
{
    scene = body;
    struct outcome outcome = run_in_child(play);
    int status = outcome.status;
    if ((WIFEXITED(status) ? WEXITSTATUS(status) : -WTERMSIG(status)) != ending ||
        (strstr(outcome.errors, "weir: ") != NULL) != (is_reported && is_on()))
        fail_msg("status %#x: %s", status, outcome.errors);
}

#define SCENE(name, ending, is_reported)          \
    static void name##_body(void);                \
    TEST(name)                                    \
    {                                             \
        expect(name##_body, ending, is_reported); \
    }                                             \
    static void name##_body(void)

SCENE(the_default_action_follows_the_report, -SIGSEGV, true)
{
    fault();
}

SCENE(a_handler_gets_the_true_siginfo_context_and_mask, HANDLED, true)
{
    install(inspect, 0);
    fault();
}

SCENE(another_fault_reaches_the_handler_silently, HANDLED, false)
{
    install(inspect, 0);
    aim_at_own_page();
    touch();
}

SCENE(another_fault_takes_the_default_action_silently, -SIGSEGV, false)
{
    aim_at_own_page();
    touch();
}

SCENE(a_block_that_the_program_has_protected_is_its_own_affair, HANDLED, false)
{
    install(inspect, 0);
    target = aligned_alloc((size_t)getpagesize(), (size_t)getpagesize());
    REQUIRE(mprotect(target, (size_t)getpagesize(), PROT_NONE) == 0);
    touch();
}

SCENE(a_signal_that_was_sent_takes_the_default_action, -SIGSEGV, false)
{
    raise(SIGSEGV);
}

SCENE(ignoring_holds_for_a_sent_signal_and_not_for_a_fault, -SIGSEGV, true)
{
    signal(SIGSEGV, SIG_IGN);
    raise(SIGSEGV);
    fault();
}

SCENE(a_one_shot_handler_runs_once, -SIGSEGV, true)
{
    struct sigaction now, once = {.sa_handler = count, .sa_flags = SA_RESETHAND};
    sigaction(SIGSEGV, &once, NULL);
    raise(SIGSEGV);
    sigaction(SIGSEGV, NULL, &now);
    REQUIRE(calls == 1 && now.sa_handler == SIG_DFL && !(now.sa_flags & SA_SIGINFO));
    fault();
}

SCENE(signal_installs_a_handler_and_returns_the_last, HANDLED, true)
{
    REQUIRE(signal(SIGSEGV, count) == SIG_DFL);
    /* musl takes SIG_ERR for a handler. */
    if (ANY_GLIBC_) REQUIRE(signal(SIGSEGV, SIG_ERR) == SIG_ERR && errno == EINVAL);
    REQUIRE(__sysv_signal(SIGSEGV, leave) == count);
    fault();
}

SCENE(a_query_returns_what_was_set, 0, false)
{
    static const int flags[] = {0, SA_SIGINFO, SA_ONSTACK | SA_NODEFER, SA_RESETHAND | SA_RESTART};
    for (size_t i = 0; i < sizeof flags / sizeof *flags; i++) {
        struct sigaction set = {.sa_handler = count, .sa_flags = flags[i]}, ours, other;
        sigaddset(&set.sa_mask, SIGHUP);
        sigaction(SIGSEGV, &set, NULL);
        sigaction(SIGBUS, &set, NULL);
        sigaction(SIGSEGV, NULL, &ours);
        sigaction(SIGBUS, NULL, &other);
        REQUIRE(ours.sa_handler == count && ours.sa_flags == other.sa_flags &&
                sigismember(&ours.sa_mask, SIGHUP) && !sigismember(&ours.sa_mask, SIGINT));
    }
}

/* Room for the kernel's frame, and a little more. */
SCENE(a_small_alternate_stack_is_enough, HANDLED, true)
{
    size_t page = (size_t)getpagesize(), least = getauxval(AT_MINSIGSTKSZ);
    size_t bytes = (least > 6 * KIB ? least : 6 * KIB) + KIB;
    char *stack =
        mmap(NULL, page + bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    REQUIRE(mprotect(stack, page, PROT_NONE) == 0);
    REQUIRE(sigaltstack(&(stack_t){.ss_sp = stack + page, .ss_size = bytes}, NULL) == 0);
    sigaction(SIGSEGV, &(struct sigaction){.sa_handler = leave, .sa_flags = SA_ONSTACK}, NULL);
    fault();
}

SCENE(a_program_may_recover_again_and_again, 0, false)
{
    REQUIRE(dup2(open("/dev/null", O_WRONLY), STDERR_FILENO) >= 0);
    signal(SIGSEGV, recover);
    while (calls < 5)
        if (!sigsetjmp(recovery, true)) {
            fault();
            _exit(1);
        }
}

/* As Python's subprocess module does. */
SCENE(the_child_of_a_vfork_resets_only_its_own_handler, HANDLED, true)
{
    install(inspect, 0);
    if (vfork() == 0) {           /* NOLINT(clang-analyzer-security.insecureAPI.vfork) */
        signal(SIGSEGV, SIG_DFL); /* NOLINT(clang-analyzer-unix.Vfork) */
        _exit(0);
    }
    fault();
}

SCENE(a_report_is_made_in_a_sandbox_too, -SIGSEGV, true)
{
    prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
    fault();
}

static void *touch_and_recover(void *unused)
{
    if (!sigsetjmp(recovery, true)) touch();
    return unused;
}

SCENE(the_same_fault_in_another_thread_has_its_own_report, -SIGSEGV, true)
{
    int errors = dup(STDERR_FILENO);
    REQUIRE(dup2(open("/dev/null", O_WRONLY), STDERR_FILENO) >= 0);
    signal(SIGSEGV, recover);
    aim_at_freed_block();
    join_thread(start_thread(touch_and_recover, NULL));
    REQUIRE(dup2(errors, STDERR_FILENO) >= 0 && calls == 1);
    signal(SIGSEGV, SIG_DFL);
    touch();
}

static bool next_is_guarded(void)
{
    void *volatile block = malloc(17);
    bool is_exact = malloc_usable_size(block) == 17;
    free(block);
    return is_exact;
}

/* The report waits for room in a pipe, and no block is guarded meanwhile. */
SCENE(the_child_of_a_fork_during_a_report_guards_blocks, 0, false)
{
    int ends[2], status;
    REQUIRE(pipe2(ends, O_NONBLOCK) == 0);
    static const char filling[512];
    while (write(ends[1], filling, sizeof filling) > 0) continue;
    REQUIRE(fcntl(ends[1], F_SETFL, 0) == 0 && dup2(ends[1], STDERR_FILENO) >= 0);
    signal(SIGSEGV, recover);
    aim_at_freed_block();
    start_thread(touch_and_recover, NULL);
    while (next_is_guarded()) usleep(100000);
    if (fork() == 0) _exit(next_is_guarded() != is_on());
    _exit(wait(&status) < 0 || status != 0);
}

/* An emulator has no filters, and takes a signal with a fault's code for a fault of its own. */
#if defined(__x86_64__)
/* What the relay sees if another thread has opened the slot since the fault. */
SCENE(a_fault_is_fatal_though_its_slot_is_in_use_again, -SIGSEGV, true)
{
    siginfo_t info = {.si_signo = SIGSEGV, .si_code = SEGV_ACCERR};
    info.si_addr = malloc(40);
    syscall(SYS_rt_tgsigqueueinfo, getpid(), syscall(SYS_gettid), SIGSEGV, &info);
}

SCENE(a_fault_is_fatal_though_a_sandbox_refuses_sigaction, -SIGSEGV, true)
{
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_rt_sigaction, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog filter = {sizeof rules / sizeof *rules, rules};
    REQUIRE(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
            prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter, 0, 0) == 0);
    fault();
}
#endif

/* This comes before any constructor. */
static void install_early(void)
{
    install(inspect, 0);
}
BEFORE_CONSTRUCTORS static void (*const early)(void) = install_early;

static struct outcome early_outcome;

TEST(a_handler_from_before_weir_started_runs_after_the_report)
{
    assert_int_equal(early_outcome.status, HANDLED << 8);
    assert_int_equal(strstr(early_outcome.errors, "use after free") != NULL, is_on());
}

int main(void)
{
    early_outcome = run_in_child(fault);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_default_action_follows_the_report),
        cmocka_unit_test(a_handler_gets_the_true_siginfo_context_and_mask),
        cmocka_unit_test(another_fault_reaches_the_handler_silently),
        cmocka_unit_test(another_fault_takes_the_default_action_silently),
        cmocka_unit_test(a_block_that_the_program_has_protected_is_its_own_affair),
        cmocka_unit_test(a_signal_that_was_sent_takes_the_default_action),
        cmocka_unit_test(ignoring_holds_for_a_sent_signal_and_not_for_a_fault),
        cmocka_unit_test(a_one_shot_handler_runs_once),
        cmocka_unit_test(signal_installs_a_handler_and_returns_the_last),
        cmocka_unit_test(a_query_returns_what_was_set),
        cmocka_unit_test(a_small_alternate_stack_is_enough),
        cmocka_unit_test(a_program_may_recover_again_and_again),
        cmocka_unit_test(the_child_of_a_vfork_resets_only_its_own_handler),
        cmocka_unit_test(a_report_is_made_in_a_sandbox_too),
        cmocka_unit_test(the_same_fault_in_another_thread_has_its_own_report),
        cmocka_unit_test(the_child_of_a_fork_during_a_report_guards_blocks),
#if defined(__x86_64__)
        cmocka_unit_test(a_fault_is_fatal_though_its_slot_is_in_use_again),
        cmocka_unit_test(a_fault_is_fatal_though_a_sandbox_refuses_sigaction),
#endif
        cmocka_unit_test(a_handler_from_before_weir_started_runs_after_the_report),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
