/* Hostile surroundings, made with the real kernel. A child sets them up and then executes this
 * program again, so that they hold from before weir's first call. */
#include "faults/child.h"
#include "faults/workload.h"
#include "page/kernel_figures.h"
#include "support/test.h"

#include <errno.h>
#include <limits.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <weir/weir.h>

#define COUNT_OF(array) (sizeof(array) / sizeof *(array))
#define ADDRESS_LIMIT (256 * MIB)

static char program[PATH_MAX];

static _Noreturn void run_again(const char *scene)
{
    execl(program, program, scene, (char *)NULL);
    perror("execl");
    _exit(1);
}

static _Noreturn void skip_because(const char *call)
{
    (void)fprintf(stderr, "%s is not permitted here: %s\n", call, strerror(errno));
    _exit(CHILD_SKIPPED);
}

/* ---- What runs in the new surroundings ---- */

static void work_as_usual(void)
{
    char text[256];
    REQUIRE(workload_run() == 0);
    REQUIRE(workload_run_in_threads(3, 0) == 0);
    REQUIRE(weir_stats_format(WEIR_STATS_JSON, text, sizeof text) > 0);
    weir_trim();
    REQUIRE(statistic("live_bytes") < MIB);
}

/* Returns how many bytes it got. */
static size_t exhaust_and_free(size_t size)
{
    void *last = NULL;
    size_t total = 0;
    errno = 0;
    for (void **block; (block = malloc(size)); last = block, total += size) *block = last;
    REQUIRE(errno == ENOMEM);
    for (void *next; last; last = next) {
        next = *(void **)last;
        free(last);
    }
    return total;
}

/* There is room for a copy, but not for a move, which the kernel counts on top of its target. */
static void grow_a_giant_block(void)
{
    char *block = malloc(50 * MIB);
    REQUIRE(block);
    block[50 * MIB - 1] = 1;
    block = realloc(block, 150 * MIB);
    REQUIRE(block && block[50 * MIB - 1] == 1);
    free(block);
}

/* Each size gets the address space that the one before it gave back, and so does a new stack. */
static void use_up_the_address_space(void)
{
    const size_t sizes[] = {30000, 3 * MIB - KIB, 190 * MIB, 250 * KIB};
    grow_a_giant_block();
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        REQUIRE(exhaust_and_free(sizes[i]) >= ADDRESS_LIMIT / 10 * 7);
    REQUIRE(workload_run_in_threads(1, 8 * MIB) == 0);
    REQUIRE(workload_run() == 0);
}

/* ---- Limits ---- */

static void limit_and_run_again(int resource)
{
    REQUIRE(setrlimit(resource, &(struct rlimit){ADDRESS_LIMIT, ADDRESS_LIMIT}) == 0);
    run_again("limited");
}

TEST_IN_CHILD(most_of_a_limited_address_space_can_be_used_again_and_again)
{
    limit_and_run_again(RLIMIT_AS);
}

TEST_IN_CHILD(so_can_most_of_a_limited_data_segment)
{
    limit_and_run_again(RLIMIT_DATA);
}

/* ---- Locked pages ---- */

TEST_IN_CHILD(a_block_that_was_freed_while_locked_comes_back_zero)
{
    for (size_t size = 16 * KIB; size <= 4 * MIB; size *= 4) {
        char *block = malloc(size);
        REQUIRE(block);
        memset(block, 1, size);
        if (mlock(block + size / 2, 1)) skip_because("mlock");
        free(block);
        weir_trim();
        block = calloc(1, size);
        REQUIRE(block && block[0] == 0 && memcmp(block, block + 1, size - 1) == 0);
        free(block);
    }
}

TEST_IN_CHILD(everything_works_with_all_pages_locked)
{
    /* Locked mappings count in full against the limit, touched or not. */
    const size_t needed = 2048 * MIB;
    if (mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT)) skip_because("mlockall");
    void *room = mmap(NULL, needed, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (room == MAP_FAILED) skip_because("locking 2 GiB");
    munmap(room, needed);
    work_as_usual();
}

/* ---- No /proc or /sys ---- */

TEST_IN_CHILD(everything_works_without_proc_and_sys)
{
    if (unshare(CLONE_NEWUSER | CLONE_NEWNS) && unshare(CLONE_NEWNS)) skip_because("unshare");
    if (mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) ||
        mount("none", "/proc", "tmpfs", 0, NULL) || mount("none", "/sys", "tmpfs", 0, NULL))
        skip_because("mount");
    REQUIRE(access("/proc/self", F_OK) != 0 && access("/sys/kernel", F_OK) != 0);
    /* These are the options that look there. */
    setenv("WEIR_LIMIT", "95%", 1);
    setenv("WEIR_STATS", "on", 1);
    setenv("WEIR_PURGE_DELAY", "40ms", 1);
    run_again("usual");
}

/* ---- Refused system calls ---- */

static void refuse(long call, int error)
{
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, (unsigned)call, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | (unsigned)error),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog filter = {COUNT_OF(steps), steps};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) ||
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter))
        skip_because("seccomp");
    REQUIRE(syscall(call, -1, -1, -1, -1, -1) == -1 && errno == error);
}

static const long optional_calls[] = {SYS_membarrier,  SYS_mremap,  SYS_madvise,   SYS_mincore,
                                      SYS_getrusage,   SYS_getcpu,  SYS_rseq,      SYS_tgkill,
                                      SYS_sched_yield, SYS_sysinfo, SYS_prlimit64, SYS_prctl};
static size_t first_refused, end_refused;
static int refusal;

static void refuse_and_run_again(void)
{
    for (size_t i = first_refused; i < end_refused; i++) refuse(optional_calls[i], refusal);
    run_again("usual");
}

TEST(any_optional_system_call_may_be_refused)
{
    refusal = EPERM;
    for (first_refused = 0; first_refused < COUNT_OF(optional_calls); first_refused++) {
        end_refused = first_refused + 1;
        print_message("refusing system call %ld\n", optional_calls[first_refused]);
        child_must_pass(refuse_and_run_again);
    }
}

TEST(all_optional_system_calls_may_be_missing)
{
    refusal = ENOSYS;
    first_refused = 0;
    end_refused = COUNT_OF(optional_calls);
    child_must_pass(refuse_and_run_again);
}

static void *allocate_and_sleep(void *barrier)
{
    free(malloc(1));
    pthread_barrier_wait(barrier);
    for (;;) pause();
    return NULL;
}

/* The scavenger's stack has to be mapped, and this one does not. */
static void start_a_thread_but_no_scavenger(void)
{
    static _Alignas(64 * KIB) char stack[MIB];
    static pthread_barrier_t started;
    pthread_t thread;
    pthread_attr_t attributes;
    struct rlimit usual;
    pthread_barrier_init(&started, NULL, 2);
    REQUIRE(pthread_attr_init(&attributes) == 0 && getrlimit(RLIMIT_AS, &usual) == 0);
    REQUIRE(pthread_attr_setstack(&attributes, stack, sizeof stack) == 0);
    /* A service has allocated by now, so its heap is mapped. */
    char *volatile block = malloc(1);
    free(block);
    struct rlimit tight = {status_bytes("VmSize:") + 768 * KIB, usual.rlim_max};
    REQUIRE(setrlimit(RLIMIT_AS, &tight) == 0);
    REQUIRE(pthread_create(&thread, &attributes, allocate_and_sleep, &started) == 0);
    REQUIRE(setrlimit(RLIMIT_AS, &usual) == 0);
    pthread_barrier_wait(&started);
    REQUIRE(figure_in("/proc/self/status", "Threads:") == 2);
}

TEST_IN_CHILD(memory_still_decays_if_the_scavenger_cannot_start)
{
    start_a_thread_but_no_scavenger();
    void *blocks[256];
    for (size_t i = 0; i < COUNT_OF(blocks); i++) REQUIRE((blocks[i] = malloc(MIB)));
    for (size_t i = 0; i < COUNT_OF(blocks); i++) free(blocks[i]);
    /* The child's alarm ends this if the slow paths do not take over. */
    while (statistic("held_bytes") > 64 * MIB) {
        free(malloc(600 * KIB));
        usleep(10000);
    }
}

int main(int count, char **arguments)
{
    if (count == 2) {
        (strcmp(arguments[1], "limited") == 0 ? use_up_the_address_space : work_as_usual)();
        return 0;
    }
    /* Or the test would spend its time on zeroing huge pages. */
    (void)prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0);
    REQUIRE(readlink("/proc/self/exe", program, sizeof program - 1) > 0);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(most_of_a_limited_address_space_can_be_used_again_and_again),
        cmocka_unit_test(so_can_most_of_a_limited_data_segment),
        cmocka_unit_test(a_block_that_was_freed_while_locked_comes_back_zero),
        cmocka_unit_test(everything_works_with_all_pages_locked),
        cmocka_unit_test(everything_works_without_proc_and_sys),
        cmocka_unit_test(any_optional_system_call_may_be_refused),
        cmocka_unit_test(all_optional_system_calls_may_be_missing),
        cmocka_unit_test(memory_still_decays_if_the_scavenger_cannot_start),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
