/* Programs that allow themselves only the system calls that they need on glibc. */
#include "guest/scene.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <malloc.h>
#include <semaphore.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#define ALLOW(name) \
    BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_##name, 0, 1), BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW)
#define BEGIN BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr))
#define MALLOCS_CALLS                                                                       \
    ALLOW(brk), ALLOW(mmap), ALLOW(munmap), ALLOW(mremap), ALLOW(mprotect), ALLOW(madvise), \
        ALLOW(futex)
#define OWN_CALLS \
    ALLOW(write), ALLOW(exit_group), ALLOW(clock_nanosleep), ALLOW(nanosleep), ALLOW(mincore)
#define THREADS_CALLS                                                                     \
    ALLOW(clone), ALLOW(clone3), ALLOW(rt_sigprocmask), ALLOW(rt_sigaction), ALLOW(rseq), \
        ALLOW(set_robust_list), ALLOW(exit)
#define FORBID(name) BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_##name, 0, 1), END
#define END BPF_STMT(BPF_RET, SECCOMP_RET_KILL_PROCESS)

static struct sock_filter few[] = {BEGIN, MALLOCS_CALLS, OWN_CALLS, END};
static struct sock_filter with_threads[] = {
    BEGIN,
    MALLOCS_CALLS,
    OWN_CALLS,
    THREADS_CALLS,
#if !ANY_GLIBC_
    ALLOW(membarrier), /* musl's first pthread_create() registers for it */
#endif
    END};

/* As systemd's SystemCallFilter=~@resources, which many services have. */
static struct sock_filter no_scheduling[] = {BEGIN, FORBID(sched_setaffinity),
                                             FORBID(sched_setscheduler),
                                             BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW)};

#define INSTALL(rules, flags) \
    install((struct sock_fprog){sizeof rules / sizeof *rules, rules}, flags)

static void install(struct sock_fprog filter, unsigned flags)
{
    if (syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &filter)) skip_because("seccomp");
}

static void give_up_privileges(void)
{
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)) skip_because("prctl");
}

static void *use_every_tier(void *unused)
{
    for (size_t size = 48; size < 64 * MIB; size *= 6) burst(48 * MIB, size);
    free(realloc(calloc(1, 3 * MIB), 80 * MIB));
    return unused;
}

static void run_out_of_memory(void)
{
    void *last = NULL;
    for (void **block; (block = malloc(200 * KIB)); last = block) *block = last;
    free_blocks(last);
}

static sem_t has_allocated;

static void *allocate_and_sleep(void *unused)
{
    burst(8 * MIB, 500);
    sem_post(&has_allocated);
    for (;;) sleep(1000);
    return unused;
}

static void start_sleeper(void)
{
    sem_init(&has_allocated, 0, 0);
    start_thread(allocate_and_sleep, NULL);
    sem_wait(&has_allocated);
}

/* Behind libc's back, so that weir is not told. The test sets a limit. */
static void confine_this_thread_and_work(void)
{
    if (syscall(SYS_prctl, PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)) skip_because("prctl");
    INSTALL(few, 0);
    for (int round = 0; round < 3; round++, usleep(50000)) {
        use_every_tier(NULL);
        run_out_of_memory();
    }
    _exit(0);
}

SCENE(allocating_makes_only_the_calls_that_glibcs_does)
{
    confine_this_thread_and_work();
}

SCENE(even_with_another_threads_cache_to_collect)
{
    start_sleeper();
    confine_this_thread_and_work();
}

SCENE(or_in_the_child_of_a_process_with_threads)
{
    int status;
    start_sleeper();
    pid_t child = fork();
    if (child == 0) confine_this_thread_and_work();
    REQUIRE(waitpid(child, &status, 0) == child);
    _exit(WIFEXITED(status) ? WEXITSTATUS(status) : 1);
}

static void expect_a_freed_block_to_go_back(void)
{
    char *block = malloc(16 * MIB);
    REQUIRE(block);
    memset(block, 1, 16 * MIB);
    uintptr_t address = (uintptr_t)block;
    free(block);
    EVENTUALLY(resident_in(address, 16 * MIB) < 8 * MIB);
}

SCENE(a_filter_for_all_threads_may_come_at_any_time)
{
    start_sleeper();
    use_every_tier(NULL);
    give_up_privileges();
    INSTALL(few, SECCOMP_FILTER_FLAG_TSYNC);
    use_every_tier(NULL);
    run_out_of_memory();
    expect_a_freed_block_to_go_back();
    malloc_trim(0);
    _exit(0);
}

SCENE(threads_may_start_and_end_under_a_filter)
{
    give_up_privileges();
    INSTALL(with_threads, 0);
    for (int round = 0; round < 3; round++) join_thread(start_thread(use_every_tier, NULL));
    start_sleeper();
    expect_a_freed_block_to_go_back();
    _exit(0);
}

SCENE(exit_needs_no_more_either)
{
    burst(MIB, 1000);
    give_up_privileges();
    INSTALL(few, 0);
}

SCENE(a_service_that_may_not_set_its_scheduling_still_gets_a_scavenger)
{
    if (syscall(SYS_prctl, PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)) skip_because("prctl");
    INSTALL(no_scheduling, 0);
    start_sleeper();
    EVENTUALLY(scavenger());
}
