/* Deferred free across fork(). */
#include "rcu/fixture.h"

#include <errno.h>
#include <stdatomic.h>
#include <sys/wait.h>
#include <unistd.h>
#include <urcu/urcu-bp.h>

static void expect_success(pid_t child)
{
    int status = -1;
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
}

static void run_in_child(void (*body)(void))
{
    assert_int_equal(weir_rcu_before_fork(), 0);
    if (flavor_is("bp")) urcu_bp_before_fork();
    pid_t child = fork();
    if (child == 0) {
        if (flavor_is("bp")) urcu_bp_after_fork_child();
        REQUIRE(weir_rcu_after_fork_child() == 0);
        alarm(60);
        body();
        _exit(0);
    }
    if (flavor_is("bp")) urcu_bp_after_fork_parent();
    assert_int_equal(weir_rcu_after_fork_parent(), 0);
    expect_success(child);
}

static void start_and_retire(void)
{
    REQUIRE(weir_rcu_init(flavor) == 0);
    retire_watched(10);
    wait_until_all_freed();
}

static _Thread_local bool pauses_before_next_lock;
static sem_t paused, may_go_on;

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker chooses these names. */
int __real_pthread_mutex_lock(pthread_mutex_t *mutex);
int __wrap_pthread_mutex_lock(pthread_mutex_t *mutex);

int __wrap_pthread_mutex_lock(pthread_mutex_t *mutex)
{
    if (pauses_before_next_lock) {
        pauses_before_next_lock = false;
        sem_post(&paused);
        sem_wait(&may_go_on);
        let_rounds_pass();
    }
    return __real_pthread_mutex_lock(mutex);
}
/* NOLINTEND(bugprone-reserved-identifier) */

static void *start_inside_a_section(void *unused)
{
    enter_section();
    pauses_before_next_lock = true;
    REQUIRE(weir_rcu_init(flavor) == 0);
    leave_section();
    return unused;
}

static void overtake_a_reader_and_prepare(void)
{
    sem_init(&paused, 0, 0);
    sem_init(&may_go_on, 0, 0);
    pthread_t reader = start_thread(start_inside_a_section, NULL);
    sem_wait(&paused);
    REQUIRE(weir_rcu_init(flavor) == 0);
    retire_watched(1);
    let_rounds_pass();
    sem_post(&may_go_on);
    REQUIRE(weir_rcu_before_fork() == 0 && weir_rcu_after_fork_parent() == 0);
    pthread_join(reader, NULL);
}

static void preparing_does_not_block_a_reader_that_is_still_in_init(void **state)
{
    (void)state;
    run_in_child(overtake_a_reader_and_prepare);
}

static void both_sides_can_start_after_an_early_fork(void **state)
{
    (void)state;
    run_in_child(start_and_retire);
    start_and_retire();
}

static void blocks_pending_at_the_fork_are_freed_on_both_sides(void **state)
{
    (void)state;
    assert_int_equal(weir_rcu_before_fork(), 0);
    retire_watched(1000);
    pid_t child = fork();
    if (child == 0) {
        REQUIRE(statistic("pending_bytes") == (uint64_t)1000 * WATCHED_BYTES);
        REQUIRE(weir_rcu_after_fork_child() == 0);
        wait_until_all_freed();
        _exit(0);
    }
    assert_int_equal(weir_rcu_after_fork_parent(), 0);
    wait_until_all_freed();
    expect_success(child);
}

static atomic_bool stopping;

/* Every child has to free the backlog, so it is kept short. */
static void *keep_retiring(void *unused)
{
    while (!stopping) {
        if (watched_alive() < 20000)
            retire_watched(100);
        else
            sleep_ms(1);
    }
    return unused;
}

static void *retire_a_few(void *unused)
{
    retire_watched(600);
    return unused;
}

static void go_on_in_child(void)
{
    REQUIRE(weir_rcu_barrier() == 0);
    /* Each vanished thread may have held one block that it had not retired yet. */
    size_t orphans = watched_alive();
    REQUIRE(orphans <= 2);
    /* This thread takes over the queue of one that vanished, perhaps in the middle of a push. */
    pthread_join(start_thread(retire_a_few, NULL), NULL);
    retire_watched(600);
    REQUIRE(weir_rcu_barrier() == 0);
    REQUIRE(watched_alive() == orphans);
    REQUIRE(statistic("pending_bytes") == 0);
}

static void a_child_works_though_other_threads_were_retiring(void **state)
{
    (void)state;
    pthread_t first = start_thread(keep_retiring, NULL);
    pthread_t second = start_thread(keep_retiring, NULL);
    for (int i = 0; i < 15; i++) run_in_child(go_on_in_child);
    stopping = true;
    pthread_join(first, NULL);
    pthread_join(second, NULL);
    wait_until_all_freed();
}

static void preparing_inside_a_section_does_not_deadlock(void **state)
{
    (void)state;
    enter_section();
    retire_watched(1);
    let_rounds_pass();
    int error = weir_rcu_before_fork() == 0 ? 0 : errno;
    if (!error) weir_rcu_after_fork_parent();
    leave_section();
    assert_int_equal(error, flavor_is("qsbr") ? 0 : EDEADLK);
    wait_until_all_freed();
}

/* As before an exec, which liburcu allows at any time. */
static void an_unprepared_child_gets_errors_and_never_hangs(void **state)
{
    (void)state;
    enter_section();
    retire_watched(1);
    let_rounds_pass();
    pid_t child = fork();
    if (child == 0) {
        alarm(60);
        REQUIRE(weir_rcu_barrier() == -1 && errno == ESRCH);
        REQUIRE(weir_rcu_init(flavor) == -1 && errno == ESRCH);
        weir_set_limit(1 << 20);
        REQUIRE(weir_malloc(64 << 20) == NULL);
        _exit(0);
    }
    leave_section();
    expect_success(child);
    wait_until_all_freed();
}

int main(int argc, char **argv)
{
    choose_flavor(argc, argv);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(preparing_does_not_block_a_reader_that_is_still_in_init),
        cmocka_unit_test(both_sides_can_start_after_an_early_fork),
        cmocka_unit_test(blocks_pending_at_the_fork_are_freed_on_both_sides),
        cmocka_unit_test(a_child_works_though_other_threads_were_retiring),
        cmocka_unit_test(preparing_inside_a_section_does_not_deadlock),
        cmocka_unit_test(an_unprepared_child_gets_errors_and_never_hangs),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
