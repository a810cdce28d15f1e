/* Starting, misuse, and a kernel without membarrier. The tests run in order, in one process. */
#include "rcu/fixture.h"

#include "rcu/reclaimer.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static void before_init_a_block_is_refused_and_stays_whole(void **state)
{
    (void)state;
    void *block = watched_block();
    assert_int_equal(weir_rcu_retire(block), -1);
    assert_int_equal(errno, EINVAL);
    assert_int_equal(weir_rcu_barrier(), 0);
    assert_int_equal(watched_alive(), 1);
    assert_int_equal(statistic("pending_bytes"), 0);
    weir_free(block);
}

static void a_foreign_pointer_aborts_in_the_call(void **state)
{
    (void)state;
    pid_t child = fork();
    if (child == 0) {
        static alignas(16) char foreign[16];
        weir_rcu_retire(foreign);
        _exit(0);
    }
    int status = 0;
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
}

static void another_release_of_the_companion_is_refused(void **state)
{
    (void)state;
    assert_null(weir_private_os(COMPANION_VERSION + 1));
    assert_non_null(weir_private_os(COMPANION_VERSION));
}

static void a_process_has_one_flavor(void **state)
{
    (void)state;
    struct rcu_flavor_struct another = *flavor;
    assert_int_equal(weir_rcu_init(NULL), -1);
    assert_int_equal(errno, EINVAL);
    assert_int_equal(weir_rcu_init(flavor), 0);
    assert_int_equal(weir_rcu_init(flavor), 0);
    assert_int_equal(weir_rcu_init(&another), -1);
    assert_int_equal(errno, EBUSY);
}

/* The signal would end the process if any thread took it. */
static void the_reclaimer_takes_no_signal(void **state)
{
    (void)state;
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGUSR1);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    kill(getpid(), SIGUSR1);
    let_rounds_pass();
    assert_int_equal(sigwaitinfo(&signals, NULL), SIGUSR1);
}

static void without_membarrier_a_missed_wake_up_only_delays_the_free(void **state)
{
    (void)state;
    while (!shared_load(&wr_rcu_reclaimer.asleep, relaxed)) sleep_ms(1);
    let_rounds_pass();
    /* What a retiring thread sees when its load overtakes its push. */
    shared_store(&wr_rcu_reclaimer.asleep, 0, relaxed);
    retire_watched(1);
    wait_until_all_freed();
}

static int refuse_membarrier(const struct site *site)
{
    return strcmp(site->operation, "membarrier") == 0 ? ENOSYS : 0;
}

int main(int argc, char **argv)
{
    choose_flavor(argc, argv);
    wr_seam.before_syscall = refuse_membarrier;
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(before_init_a_block_is_refused_and_stays_whole),
        cmocka_unit_test(a_foreign_pointer_aborts_in_the_call),
        cmocka_unit_test(another_release_of_the_companion_is_refused),
        cmocka_unit_test(a_process_has_one_flavor),
        cmocka_unit_test(the_reclaimer_takes_no_signal),
        cmocka_unit_test(without_membarrier_a_missed_wake_up_only_delays_the_free),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
