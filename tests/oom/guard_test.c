/* Threads that run out of memory together. The clock moves only when a test moves it, and the seam
 * shows when a thread has begun to wait, so nothing here depends on the machine's speed. */
#include "config/options.h"
#include "oom/oom_guard.h"
#include "oom/shortage.h"
#include "support/libc_gaps.h"
#include "support/test.h"

#include <errno.h>

enum { CROWD = 64 };

static _Atomic uint64_t clock_ms = 1;
static atomic_int waiting; /* askers that have reached the futex, each counted once */
static _Thread_local bool count_my_wait;

static uint64_t fake_now(void)
{
    return clock_ms;
}

static int notice_wait(const struct site *site)
{
    if (count_my_wait && strcmp(site->operation, "futex") == 0) {
        count_my_wait = false;
        waiting++;
    }
    return 0;
}

static void await(atomic_int *counter, int value)
{
    while (*counter < value) usleep(200);
}

/* A thread that makes one request, and keeps the block. */
struct asker {
    pthread_t thread;
    size_t size;
    void *block;
    int error;
};

static void *ask(void *argument)
{
    struct asker *asker = argument;
    count_my_wait = true;
    asker->block = weir_malloc(asker->size);
    asker->error = errno;
    count_my_wait = false;
    return NULL;
}

static void start(struct asker *asker, size_t size)
{
    asker->size = size;
    assert_int_equal(pthread_create(&asker->thread, NULL, ask, asker), 0);
}

static bool was_served(struct asker *asker)
{
    assert_int_equal(pthread_join(asker->thread, NULL), 0);
    if (!asker->block) assert_int_equal(asker->error, ENOMEM);
    weir_free(asker->block);
    return asker->block != NULL;
}

/* The handlers below stay in their round until the test says. */
static atomic_int rounds_allowed;
static atomic_int inside;
static atomic_int overlaps;
static int plain_calls; /* not atomic: ThreadSanitizer checks that the guard orders the rounds */

static void hold_round(void)
{
    count_my_wait = false;
    if (++inside > 1) overlaps++;
    plain_calls++;
    await(&rounds_allowed, ++handler_calls);
    inside--;
}

static weir_oom_action hold_then_drop(size_t size, size_t alignment, void *context)
{
    (void)size, (void)alignment, (void)context;
    hold_round();
    drop_ballast();
    return WEIR_OOM_RETRY;
}

static weir_oom_action hold_then_give_up(size_t size, size_t alignment, void *context)
{
    (void)size, (void)alignment, (void)context;
    hold_round();
    return WEIR_OOM_GIVE_UP;
}

static weir_oom_action resign_then_drop(size_t size, size_t alignment, void *context)
{
    set_handler(NULL, NULL);
    return hold_then_drop(size, alignment, context);
}

/* Leaves no room even for a small request, but enough for the whole crowd once the ballast goes. */
#define CROWD_BYTES (256 * KIB)

static int crowd_served(weir_oom_action (*handler)(size_t, size_t, void *))
{
    static struct asker askers[CROWD];
    (void)weir_set_limit(BIG_BYTES);
    set_handler(handler, NULL);
    for (int i = 0; i < CROWD; i++) start(&askers[i], CROWD_BYTES);
    await(&handler_calls, 1);
    await(&waiting, CROWD - 1);
    assert_int_equal(handler_calls, 1);
    rounds_allowed = CROWD;
    int served = 0;
    for (int i = 0; i < CROWD; i++) served += was_served(&askers[i]);
    assert_int_equal(overlaps, 0);
    assert_int_equal(plain_calls, handler_calls);
    return served;
}

TEST(one_round_serves_64_threads)
{
    assert_int_equal(crowd_served(hold_then_drop), CROWD);
    assert_int_equal(handler_calls, 1);
}

TEST(threads_that_still_fail_take_one_turn_each)
{
    assert_int_equal(crowd_served(hold_then_give_up), 0);
    assert_int_equal(handler_calls, CROWD);
}

TEST(a_handler_that_removes_itself_is_still_waited_for)
{
    assert_int_equal(crowd_served(resign_then_drop), CROWD);
    assert_int_equal(handler_calls, 1);
}

static void begin_round(struct asker *owner)
{
    set_handler(hold_then_give_up, NULL);
    start(owner, BIG_BYTES);
    await(&handler_calls, 1);
}

static void end_round(struct asker *owner)
{
    rounds_allowed = 1;
    assert_false(was_served(owner));
}

TEST(a_thread_with_memory_never_waits)
{
    struct asker owner;
    struct asker other;
    begin_round(&owner);
    for (size_t size = 1; size <= 4 * MIB; size *= 4) {
        start(&other, size);
        assert_true(was_served(&other));
    }
    /* Nor does one that sets a handler. */
    set_handler(NULL, NULL);
    end_round(&owner);
}

TEST(a_stuck_handler_is_waited_for_once)
{
    struct asker owner;
    struct asker other;
    begin_round(&owner);
    start(&other, BIG_BYTES);
    await(&waiting, 1);
    clock_ms += ROUND_PATIENCE_MS;
    assert_false(was_served(&other));

    /* The clock stands still again, so a second wait would never end. */
    assert_false(big_block_fits());
    assert_int_equal(handler_calls, 1);

    end_round(&owner);
    set_handler(drop_and_retry, NULL);
    assert_true(big_block_fits());
}

TEST(a_waiter_that_gives_up_tries_once_more)
{
    struct asker owner;
    struct asker other;
    begin_round(&owner);
    start(&other, BIG_BYTES);
    await(&waiting, 1);
    drop_ballast();
    clock_ms += ROUND_PATIENCE_MS;
    assert_true(was_served(&other));
    end_round(&owner);
}

static weir_oom_action lock_then_drop(size_t size, size_t alignment, void *mutex)
{
    count_my_wait = false;
    inside++;
    await(&waiting, 1);
    clock_ms += ROUND_PATIENCE_MS;
    pthread_mutex_lock(mutex);
    pthread_mutex_unlock(mutex);
    return drop_and_retry(size, alignment, NULL);
}

TEST(a_handler_may_need_a_lock_that_a_waiter_holds)
{
    static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    struct asker owner;
    set_handler(lock_then_drop, &mutex);
    pthread_mutex_lock(&mutex);
    start(&owner, BIG_BYTES);
    await(&inside, 1);
    count_my_wait = true;
    assert_false(big_block_fits());
    pthread_mutex_unlock(&mutex);
    assert_true(was_served(&owner));
}

TEST(a_child_forked_in_mid_round_runs_its_own)
{
    struct asker owner;
    int status;
    begin_round(&owner);
    pid_t child = fork();
    if (child == 0) {
        set_handler(drop_and_retry, NULL);
        _exit(!big_block_fits() || handler_calls != 2);
    }
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
    end_round(&owner);
}

/* ThreadSanitizer allows no thread to start in the child of a process that has had some. */
#if !WEIR_TSAN
static weir_oom_action fork_and_start_a_thread(size_t size, size_t alignment, void *status)
{
    (void)size, (void)alignment;
    pid_t child = fork();
    if (child == 0) {
        struct asker other;
        set_handler(hold_then_give_up, NULL);
        start(&other, BIG_BYTES);
        while (waiting == 0 && handler_calls == 0) usleep(200);
        _exit(handler_calls);
    }
    REQUIRE(waitpid(child, status, 0) == child);
    return WEIR_OOM_GIVE_UP;
}

TEST(a_handler_that_forks_keeps_the_guard_in_the_child)
{
    int status = -1;
    set_handler(fork_and_start_a_thread, &status);
    assert_false(big_block_fits());
    assert_int_equal(status, 0);
}
#endif

static weir_oom_action hold_then_exit(size_t size, size_t alignment, void *context)
{
    (void)size, (void)alignment, (void)context;
    hold_round();
    set_handler(drop_and_retry, NULL);
    pthread_exit(NULL);
}

TEST(a_waiter_takes_over_from_a_thread_that_ends)
{
    struct asker owner;
    struct asker other;
    set_handler(hold_then_exit, NULL);
    start(&owner, BIG_BYTES);
    await(&handler_calls, 1);
    start(&other, BIG_BYTES);
    await(&waiting, 1);
    rounds_allowed = 1;
    assert_true(was_served(&other));
    assert_int_equal(pthread_join(owner.thread, NULL), 0);
    assert_int_equal(handler_calls, 2);
}

static bool never(void *argument)
{
    (void)argument;
    return false;
}

static bool end_thread(void *argument)
{
    pthread_exit(argument);
}

static void take_a_turn(void *turn)
{
    *(enum turn *)turn = wr_guard_enter(GUARD_NEW_HANDLER, never, NULL);
    wr_guard_leave(GUARD_NEW_HANDLER);
}

static pthread_key_t last_words;

static void *unwind_from_an_attempt(void *turn)
{
    pthread_setspecific(last_words, turn);
    (void)wr_guard_enter(GUARD_NEW_HANDLER, end_thread, NULL);
    return NULL;
}

/* As when operator new retries through malloc, and the C handler throws. */
TEST(unwinding_from_an_attempt_releases_the_guard)
{
    enum turn turn = TURN_DENIED;
    if (!LIBC_UNWINDS_THREADS) skip();
    assert_int_equal(pthread_key_create(&last_words, take_a_turn), 0);
    join_thread(start_thread(unwind_from_an_attempt, &turn));
    pthread_key_delete(last_words);
    assert_int_equal(turn, TURN_TAKEN);
}

static atomic_int rounds_begun;
static atomic_int rounds_wanted;

static bool last_a_second(void *argument)
{
    (void)argument;
    await(&waiting, ++rounds_begun);
    clock_ms += 1000;
    return true;
}

enum { HOGGED_ROUNDS = TURN_PATIENCE_MS / 1000 };

/* Takes the guard again each time while the waiter is held up in its attempt. */
static void *hog_guard(void *argument)
{
    for (int round = 0; round < HOGGED_ROUNDS; round++) {
        await(&rounds_wanted, round);
        if (wr_guard_enter(GUARD_OOM_HANDLER, never, NULL) != TURN_TAKEN) break;
        (void)wr_guard_run(GUARD_OOM_HANDLER, last_a_second, NULL);
    }
    return argument;
}

static bool lose_the_race(void *argument)
{
    (void)argument;
    int round = ++rounds_wanted;
    if (round == HOGGED_ROUNDS) return false;
    await(&rounds_begun, round + 1);
    count_my_wait = true;
    return false;
}

TEST(a_thread_that_never_gets_a_turn_stops_waiting)
{
    pthread_t hog;
    assert_int_equal(pthread_create(&hog, NULL, hog_guard, NULL), 0);
    await(&rounds_begun, 1);
    count_my_wait = true;
    assert_int_equal(wr_guard_enter(GUARD_OOM_HANDLER, lose_the_race, NULL), TURN_DENIED);
    assert_int_equal(pthread_join(hog, NULL), 0);
}

static int reset(void **state)
{
    waiting = 0;
    rounds_allowed = 0;
    inside = 0;
    overlaps = 0;
    plain_calls = 0;
    return begin_shortage(state);
}

#define CASE(name) cmocka_unit_test_setup_teardown(name, reset, end_shortage)

int main(void)
{
    wr_seam.now_ms = fake_now;
    wr_seam.before_syscall = notice_wait;
    /* No scavenger, whose wake-ups would look like waits. */
    (void)wr_option_set(OPTION_BACKGROUND, 0);
    const struct CMUnitTest tests[] = {
        CASE(one_round_serves_64_threads),
        CASE(threads_that_still_fail_take_one_turn_each),
        CASE(a_handler_that_removes_itself_is_still_waited_for),
        CASE(a_thread_with_memory_never_waits),
        CASE(a_stuck_handler_is_waited_for_once),
        CASE(a_waiter_that_gives_up_tries_once_more),
        CASE(a_handler_may_need_a_lock_that_a_waiter_holds),
        CASE(a_child_forked_in_mid_round_runs_its_own),
#if !WEIR_TSAN
        CASE(a_handler_that_forks_keeps_the_guard_in_the_child),
#endif
        CASE(unwinding_from_an_attempt_releases_the_guard),
        CASE(a_waiter_takes_over_from_a_thread_that_ends),
        CASE(a_thread_that_never_gets_a_turn_stops_waiting),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
