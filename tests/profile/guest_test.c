/* With WEIR_PROFILE set, allocation is as good a guest as without: it works in a signal handler, in
 * a sandbox, on a small stack and under wrappers. Also built against the checked heap. */
#include "profile/profile.h"
#include "profile/stacks.h"
#include "support/test.h"

#include <dlfcn.h>
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <ucontext.h>

static uint64_t sum(enum tally tally)
{
    uint64_t total = 0;
    for (struct call_stack *stack = wr_call_stack_newest(); stack; stack = stack->older)
        total += shared_load(&stack->tallies[tally], relaxed);
    return total;
}

static void sample_the_next(size_t size)
{
    *profile_countdown(size) = 1;
}

/* Sampled blocks of every tier. It calls nothing but weir. */
static NOINLINE void use_every_tier(void)
{
    static const size_t sizes[] = {40, 5000, 300 * KIB, 2 * MIB, 40 * MIB};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        sample_the_next(sizes[i]);
        char *block = weir_calloc(1, sizes[i]);
        sample_the_next(2 * sizes[i]);
        block = weir_realloc(block, 2 * sizes[i]);
        REQUIRE(block);
        weir_free(block);
        sample_the_next(sizes[i]);
        weir_free(weir_aligned_alloc(256, sizes[i]));
    }
}

/* ---- Signals ---- */

#if defined(__x86_64__)
enum { TRAP_FLAG = 0x100 };

static void (*interruption)(void);
static volatile size_t interruptions;
static size_t chosen_step; /* if not 0, the last: traps are slow in a virtual machine */
static uintptr_t visited[1 << 16];

/* Interrupts each instruction once. Doing so every time could keep a retry loop going for ever. */
static void on_step(int number, siginfo_t *info, void *context)
{
    (void)number, (void)info;
    uintptr_t address = (uintptr_t)((ucontext_t *)context)->uc_mcontext.gregs[REG_RIP];
    size_t slot = address % COUNT_OF(visited);
    while (visited[slot] && visited[slot] != address) slot = (slot + 1) % COUNT_OF(visited);
    if (visited[slot]) return;
    visited[slot] = address;
    interruptions++;
    interruption();
    if (interruptions == chosen_step)
        ((ucontext_t *)context)->uc_mcontext.gregs[REG_EFL] &= ~TRAP_FLAG;
}

static NOINLINE void step_through(void (*call)(void), void (*handler)(void))
{
    memset(visited, 0, sizeof visited);
    interruption = handler;
    sigaction(SIGTRAP, &(struct sigaction){.sa_sigaction = on_step, .sa_flags = SA_SIGINFO}, NULL);
    __asm__ volatile("pushfq; orq %0, (%%rsp); popfq" : : "i"(TRAP_FLAG) : "memory", "cc");
    call();
    __asm__ volatile("pushfq; andq %0, (%%rsp); popfq" : : "i"(~TRAP_FLAG) : "memory", "cc");
}

/* Keeps each block until a later call, so that the tables differ when the handler returns. */
static void *kept[7];

static void exchange_a_sampled_block(void)
{
    void **slot = &kept[interruptions % COUNT_OF(kept)];
    weir_free(*slot);
    sample_the_next(40);
    *slot = weir_malloc(40);
    REQUIRE(*slot);
}

static void use_a_sampled_block(void)
{
    sample_the_next(40);
    void *block = weir_malloc(40);
    sample_the_next(80);
    block = weir_realloc(block, 80);
    REQUIRE(block);
    weir_free(block);
}

CHILD_TEST(a_handler_may_sample_at_any_instruction_of_a_sampled_call)
{
    /* The second time, the frames are in the cache and the stacks in the table. */
    for (int round = 0; round < 2; round++)
        step_through(use_a_sampled_block, exchange_a_sampled_block);
    REQUIRE(interruptions > 2000 && wr_profile_lost_samples() == 0);
    REQUIRE(sum(TOTAL_BYTES) >= interruptions * SAMPLE_INTERVAL);
    REQUIRE(sum(LIVE_BYTES) == COUNT_OF(kept) * SAMPLE_INTERVAL);
    for (size_t i = 0; i < COUNT_OF(kept); i++) weir_free(kept[i]);
    REQUIRE(sum(LIVE_BYTES) == 0 && sum(LIVE_PARTS) == 0);
}

/* The checked build has no path that counts in two steps. */
#if !WEIR_CHECKED
static void come_close_to_the_mark(void)
{
    if (interruptions == chosen_step) weir_free(weir_malloc(120));
}

static void allocate_unsampled(void)
{
    weir_free(weir_malloc(64));
}

/* A countdown that wrapped would leave the next 4 GiB unsampled. */
CHILD_TEST(a_handler_cannot_take_the_countdown_below_zero)
{
    for (int i = 0; i < 100; i++) allocate_unsampled();
    do {
        *profile_countdown(64) = 130;
        interruptions = 0, chosen_step++;
        step_through(allocate_unsampled, come_close_to_the_mark);
        REQUIRE(*profile_countdown(64) <= 2 * SAMPLE_INTERVAL);
    } while (chosen_step == interruptions);
    REQUIRE(chosen_step > 20);
}
#endif
#endif

/* ---- System calls ---- */

#define ALLOW(name)                                        \
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_##name, 0, 1), \
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)

/* Each frame is on a page of its own, which the unwinder must probe. */
static NOINLINE void descend(int levels)
{
    char padding[5000];
    __asm__ volatile("" : : "r"(padding) : "memory");
    levels ? descend(levels - 1) : use_every_tier();
    __asm__ volatile("" ::: "memory");
}

#if !EMULATED /* qemu-user refuses filters */
CHILD_TEST(whole_stacks_are_found_with_only_the_system_calls_of_glibcs_malloc)
{
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        ALLOW(brk),
        ALLOW(mmap),
        ALLOW(munmap),
        ALLOW(mremap),
        ALLOW(mprotect),
        ALLOW(madvise),
        ALLOW(futex),
        ALLOW(exit_group),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
    };
    REQUIRE(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    REQUIRE(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER,
                  &(struct sock_fprog){COUNT_OF(rules), rules}) == 0);
    /* Often enough that the checked build's quarantine gives up blocks of every size. */
    for (int round = 0; round < 10; round++) descend(20);
    REQUIRE(wr_call_stack_newest()->depth > 20);
}
#endif

/* ---- The stack ---- */

static size_t stack_used_by(void (*call)(void))
{
    enum { PAINT = 0xa5 };
    static unsigned char stack[64 * KIB];
    memset(stack, PAINT, sizeof stack);
    ucontext_t fiber, home;
    getcontext(&fiber);
    fiber.uc_stack = (stack_t){.ss_sp = stack, .ss_size = sizeof stack};
    fiber.uc_link = &home;
    makecontext(&fiber, call, 0);
    swapcontext(&home, &fiber);
    size_t untouched = 0;
    while (stack[untouched] == PAINT) untouched++;
    fprintf(stderr, "%zu bytes of stack\n", sizeof stack - untouched);
    return sizeof stack - untouched;
}

/* They are the first samples of the process, so nothing has been looked up yet. */
CHILD_TEST(a_sampled_call_needs_at_most_two_and_a_half_kib_of_stack)
{
    REQUIRE(stack_used_by(use_every_tier) <= 2560);
    REQUIRE(sum(TOTAL_BYTES) > 0);
}

/* ---- Wrappers ---- */

#ifdef DLFO_EH_SEGMENT_TYPE
int _dl_find_object(void *address, struct dl_find_object *result)
{
    (void)address, (void)result;
    REQUIRE(!"the wrapper was called");
}
#endif

CHILD_TEST(stacks_are_found_without_the_programs_wrapper_of_dl_find_object)
{
    errno = EDOM;
    descend(3);
    REQUIRE(errno == EDOM && wr_call_stack_newest()->depth > 5);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
#if defined(__x86_64__)
        cmocka_unit_test(a_handler_may_sample_at_any_instruction_of_a_sampled_call),
#if !WEIR_CHECKED
        cmocka_unit_test(a_handler_cannot_take_the_countdown_below_zero),
#endif
#endif
#if !EMULATED
        cmocka_unit_test(whole_stacks_are_found_with_only_the_system_calls_of_glibcs_malloc),
#endif
        cmocka_unit_test(a_sampled_call_needs_at_most_two_and_a_half_kib_of_stack),
        cmocka_unit_test(stacks_are_found_without_the_programs_wrapper_of_dl_find_object),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
