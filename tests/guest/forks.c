/* A child is a process like any other, however it was made. */
#include "guest/scene.h"

#include <sched.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

static void *use_own_blocks(void *name)
{
    for (int round = 0; round < 20000; round++) {
        void *volatile *blocks[16];
        for (int i = 0; i < 16; i++) *(blocks[i] = malloc(48)) = name;
        for (int i = 0; i < 16; i++) {
            REQUIRE(*blocks[i] == name);
            free((void *)blocks[i]);
        }
    }
    return NULL;
}

static _Noreturn void be_child(void)
{
    char names[3];
    for (int round = 0; round < 8; round++) {
        pthread_t others[] = {start_thread(use_own_blocks, names),
                              start_thread(use_own_blocks, names + 1)};
        use_own_blocks(names + 2);
        for (int i = 0; i < 2; i++) join_thread(others[i]);
    }
    start_thread(sleep_for_ever, NULL);
    burst(96 * MIB, 1000);
    EVENTUALLY(resident_bytes() < 24 * MIB);
    _exit(0);
}

static void expect_to_pass(long child)
{
    int status;
    REQUIRE(child > 0 && waitpid((pid_t)child, &status, 0) == child);
    if (status != 0) _exit(WIFEXITED(status) ? WEXITSTATUS(status) : 1);
}

static pid_t (*make_child)(void);

/* The other threads are asleep, so they hold none of libc's locks. */
static void *fork_from_a_thread(void *unused)
{
    use_own_blocks(&unused);
    EVENTUALLY(scavenger());
    pid_t child = make_child();
    if (child == 0) be_child();
    expect_to_pass(child);
    return unused;
}

static void fork_with(pid_t (*function)(void))
{
    make_child = function;
    use_own_blocks(NULL);
    join_thread(start_thread(fork_from_a_thread, NULL));
}

SCENE(a_child_of_fork)
{
    fork_with(fork);
}

SCENE(a_child_that_ran_no_handlers)
{
    fork_with(_Fork);
}

static pid_t clone_raw(void)
{
    return (pid_t)syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0);
}

SCENE(a_child_of_clone)
{
    fork_with(clone_raw);
}

static pid_t clone_as_process_1(void)
{
    long child = syscall(SYS_clone, CLONE_NEWPID | SIGCHLD, 0, 0, 0, 0);
    if (child < 0) skip_because("CLONE_NEWPID");
    return (pid_t)child;
}

SCENE(a_child_with_its_parents_process_id)
{
    pid_t parent = clone_as_process_1();
    if (parent == 0) {
        fork_with(clone_as_process_1);
        _exit(0);
    }
    expect_to_pass(parent);
}

/* It shares the heap, so it is no child at all. */
SCENE(a_vfork_leaves_its_parent_as_it_was)
{
    start_thread(sleep_for_ever, NULL);
    pid_t child = vfork(); /* NOLINT(clang-analyzer-security.insecureAPI.vfork) */
    if (child == 0) {
        burst(16 * MIB, 1000); /* NOLINT(clang-analyzer-unix.Vfork) */
        _exit(0);
    }
    expect_to_pass(child);
    be_child();
}

static void *allocate_one(void *unused)
{
    (void)unused;
    return malloc(48);
}

/* Plays a newer glibc, where the word that the kernel clears says "joinable" and then "detached".
 */
static void *seem_to_be_detached(void *unused)
{
    volatile int *word;
    if (prctl(PR_GET_TID_ADDRESS, &word)) skip_because("PR_GET_TID_ADDRESS");
    int before = *word;
    *word = 2;
    void *block = malloc(48);
    uintptr_t cached = (uintptr_t)block;
    *word = 3;
    free(block);
    REQUIRE((uintptr_t)join_thread(start_thread(allocate_one, NULL)) != cached);
    *word = before;
    return unused;
}

SCENE(a_thread_that_is_detached_keeps_its_cache)
{
    /* In musl that word is a lock. */
    if (LIBC_TELLS_KERNEL_OF_ID) join_thread(start_thread(seem_to_be_detached, NULL));
}
