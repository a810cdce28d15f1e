/* Calls at awkward moments in the life of a process or a thread, with weir as malloc. */
#include "faults/child.h"
#include "faults/workload.h"
#include "support/libc_gaps.h"
#include "support/test.h"

#include <limits.h>
#include <weir/weir.h>

/* The build sets EARLY_KEYS: how many keys are made before the first malloc. glibc stores 32 in the
 * thread itself, and calls calloc() for any more, which then include weir's. */
enum { THREADS = 400 };

static void allocate_a_little(void)
{
    for (size_t size = 8; size <= 2 * MIB; size *= 8) {
        char *block = malloc(size);
        REQUIRE(block && weir_usable_size(block) >= size);
        block[0] = block[size - 1] = 1;
        free(block);
    }
}

/* ---- Before every constructor, weir's and libc's included ---- */

static char *early_block;
static pthread_key_t early_key;
static int fork_handler_runs;

static void allocate_in_fork_handler(void)
{
    allocate_a_little();
    fork_handler_runs++;
}

static void add_fork_handlers(void)
{
    REQUIRE(pthread_atfork(allocate_in_fork_handler, allocate_in_fork_handler,
                           allocate_in_fork_handler) == 0);
}

static void (*early_destructor)(void *);

static void call_early_destructor(void *value)
{
    early_destructor(value);
}

static void before_constructors(void)
{
    for (int i = 0; i < EARLY_KEYS; i++)
        REQUIRE(pthread_key_create(&early_key, call_early_destructor) == 0);
    early_block = strdup("early");
    allocate_a_little();
    add_fork_handlers();
}

BEFORE_CONSTRUCTORS static void (*const preinit)(void) = before_constructors;

TEST(malloc_works_before_any_constructor)
{
    assert_string_equal(early_block, "early");
    assert_true(weir_usable_size(early_block) >= sizeof "early");
    free(early_block);
}

/* ---- Threads ---- */

static void run_thread(void *(*body)(void *), void *argument)
{
    pthread_t thread;
    REQUIRE(pthread_create(&thread, NULL, body, argument) == 0 && pthread_join(thread, NULL) == 0);
}

/* A cache is at least 8 KiB of records. The first threads bring the heap to its peak, and with it
 * the records of its regions. */
static void expect_threads_to_leave_nothing(void *(*body)(void *), void *argument)
{
    for (int i = 0; i < THREADS; i++) run_thread(body, argument);
    weir_trim();
    uint64_t records = statistic("metadata_bytes"), live = statistic("live_bytes");
    for (int i = 0; i < THREADS; i++) run_thread(body, argument);
    weir_trim();
    REQUIRE(statistic("metadata_bytes") < records + THREADS * KIB);
    REQUIRE(statistic("live_bytes") < live + (uint64_t)THREADS * 16);
}

static void *just_allocate(void *unused)
{
    allocate_a_little();
    return unused;
}

TEST_IN_CHILD(threads_come_and_go_however_many_keys_came_first)
{
    REQUIRE(early_key + 1 >= EARLY_KEYS);
    expect_threads_to_leave_nothing(just_allocate, NULL);
    REQUIRE(statistic("threads") == 1);
}

/* The value counts the rounds of destructors that are left. */
static pthread_key_t key_in_use;
static bool only_in_last_round;
static int last_rounds;

static void destroy_and_come_back(void *value)
{
    uintptr_t left = (uintptr_t)value - 1;
    if (left == 0 || !only_in_last_round) allocate_a_little();
    if (left == 0) last_rounds++;
    REQUIRE(pthread_setspecific(key_in_use, (void *)left) == 0);
}

static void *set_key(void *unused)
{
    REQUIRE(pthread_setspecific(key_in_use, (void *)PTHREAD_DESTRUCTOR_ITERATIONS) == 0);
    return unused;
}

static void expect_destructors_to_leave_nothing(void)
{
    early_destructor = destroy_and_come_back;
    expect_threads_to_leave_nothing(set_key, NULL);
    REQUIRE(last_rounds > THREADS);
}

TEST_IN_CHILD(destructors_may_allocate_before_weirs_own)
{
    key_in_use = early_key;
    expect_destructors_to_leave_nothing();
}

TEST_IN_CHILD(destructors_may_allocate_after_weirs_own)
{
    REQUIRE(pthread_key_create(&key_in_use, destroy_and_come_back) == 0);
    expect_destructors_to_leave_nothing();
}

/* Destructors run in the order of their keys, so weir's has had its last chance by then. */
TEST_IN_CHILD(a_first_call_in_the_last_round_of_destructors_leaks_no_cache)
{
    if (EARLY_KEYS > 32) _exit(CHILD_SKIPPED); /* setting a key so high is itself a first call */
    REQUIRE(pthread_key_create(&key_in_use, destroy_and_come_back) == 0 && key_in_use < 32);
    only_in_last_round = true;
    expect_destructors_to_leave_nothing();
}

/* glibc frees the text of an unknown error after the last destructor. */
static void *leave_a_block_to_glibc(void *unused)
{
    REQUIRE(strerror(-1));
    return unused;
}

TEST_IN_CHILD(glibc_may_free_after_the_last_destructor)
{
    expect_threads_to_leave_nothing(leave_a_block_to_glibc, NULL);
}

TEST_IN_CHILD(stacks_of_64_kib_are_enough)
{
    size_t least = (size_t)sysconf(_SC_THREAD_STACK_MIN); /* 128 KiB on arm64 */
    REQUIRE(workload_run_in_threads(3, least > 64 * KIB ? least : 64 * KIB) == 0);
}

/* ---- fork and exit ---- */

static void *allocate_for_ever(void *unused)
{
    for (;;) allocate_a_little();
    return unused;
}

static void start_busy_thread(void)
{
    pthread_t thread;
    REQUIRE(pthread_create(&thread, NULL, allocate_for_ever, NULL) == 0);
}

/* One set of handlers is older than weir's, and one is newer. */
TEST_IN_CHILD(fork_handlers_may_allocate)
{
    add_fork_handlers();
    start_busy_thread();
    for (int i = 0, status; i < 20; i++) {
        fork_handler_runs = 0;
        pid_t child = fork();
        REQUIRE(child >= 0 && fork_handler_runs == 4);
        if (child == 0) {
            allocate_a_little();
            weir_trim();
            _exit(0);
        }
        REQUIRE(waitpid(child, &status, 0) == child && status == 0);
    }
}

static bool is_exit_test;

static void allocate_and_say(const char *moment)
{
    REQUIRE(workload_run() == 0);
    REQUIRE(write(STDERR_FILENO, moment, strlen(moment)) > 0);
}

static void at_exit(void)
{
    allocate_and_say("handler ");
}

__attribute__((destructor(101))) static void in_destructor(void)
{
    if (is_exit_test) allocate_and_say("destructor ");
}

/* exit() flushes streams after the destructors of every library. */
static ssize_t in_last_flush(void *cookie, const char *text, size_t length)
{
    (void)cookie;
    (void)text;
    if (length) allocate_and_say("flush");
    return (ssize_t)length;
}

static void exit_while_allocating(void)
{
    is_exit_test = true;
    FILE *stream = fopencookie(NULL, "w", (cookie_io_functions_t){.write = in_last_flush});
    REQUIRE(stream && fputc('x', stream) == 'x' && atexit(at_exit) == 0);
    start_busy_thread();
}

TEST(malloc_works_all_through_exit)
{
    struct outcome outcome = child_run(exit_while_allocating);
    assert_string_equal(outcome.errors, "handler destructor flush");
    assert_int_equal(outcome.status, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(malloc_works_before_any_constructor),
        cmocka_unit_test(threads_come_and_go_however_many_keys_came_first),
        cmocka_unit_test(destructors_may_allocate_before_weirs_own),
        cmocka_unit_test(destructors_may_allocate_after_weirs_own),
        cmocka_unit_test(a_first_call_in_the_last_round_of_destructors_leaks_no_cache),
        cmocka_unit_test(glibc_may_free_after_the_last_destructor),
        cmocka_unit_test(stacks_of_64_kib_are_enough),
        cmocka_unit_test(fork_handlers_may_allocate),
        cmocka_unit_test(malloc_works_all_through_exit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
