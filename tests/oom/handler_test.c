/* What a handler is told, and what it may do. guard_test.c has the threads that wait for it. */
#include "oom/shortage.h"
#include "support/libc_gaps.h"
#include "support/test.h"

#include <errno.h>

struct told {
    size_t size;
    size_t alignment;
};

static weir_oom_action note_and_give_up(size_t size, size_t alignment, void *context)
{
    handler_calls++;
    if (context) *(struct told *)context = (struct told){size, alignment};
    errno = EDOM;
    return WEIR_OOM_GIVE_UP;
}

TEST(setting_a_handler_returns_the_previous_one)
{
    struct told told;
    assert_null(weir_set_oom_handler((weir_oom_handler){note_and_give_up, &told}).function);
    weir_oom_handler previous = weir_set_oom_handler((weir_oom_handler){NULL, NULL});
    assert_true(previous.function == note_and_give_up);
    assert_ptr_equal(previous.context, &told);
    assert_false(big_block_fits());
    assert_int_equal(handler_calls, 0);
}

static void assert_told(const struct told *told, size_t size, size_t alignment)
{
    assert_int_equal(errno, ENOMEM);
    assert_int_equal(told->size, size);
    assert_int_equal(told->alignment, alignment);
}

TEST(every_call_tells_the_handler_its_size_and_alignment)
{
    struct told told = {0};
    set_handler(note_and_give_up, &told);
    char *block = weir_malloc(8);
    memcpy(block, "whole", 6);
    assert_int_equal(handler_calls, 0);

    assert_null(weir_malloc(BIG_BYTES + 1));
    assert_told(&told, BIG_BYTES + 1, 16);
    assert_null(weir_calloc(3, BIG_BYTES));
    assert_told(&told, 3 * BIG_BYTES, 16);
    assert_null(weir_aligned_alloc(4096, BIG_BYTES + 2));
    assert_told(&told, BIG_BYTES + 2, 4096);
    char *grown = weir_realloc(block, BIG_BYTES + 3);
    assert_told(&told, BIG_BYTES + 3, 16);
    assert_int_equal(handler_calls, 4);
    if (grown) abort();
    assert_string_equal(block, "whole");
    weir_free(block);
}

static weir_oom_action succeed_the_third_time(size_t size, size_t alignment, void *context)
{
    (void)size, (void)alignment, (void)context;
    if (++handler_calls == 3) drop_ballast();
    return WEIR_OOM_RETRY;
}

TEST(a_handler_runs_until_the_request_fits)
{
    set_handler(succeed_the_third_time, NULL);
    assert_true(big_block_fits());
    assert_int_equal(handler_calls, 3);
}

static weir_oom_action allocate_inside(size_t size, size_t alignment, void *context)
{
    void *small = weir_malloc(100);
    *(bool *)context = small && !big_block_fits() && errno == ENOMEM;
    weir_free(small);
    return drop_and_retry(size, alignment, NULL);
}

TEST(a_failure_inside_the_handler_does_not_recurse)
{
    bool as_expected = false;
    set_handler(allocate_inside, &as_expected);
    assert_true(big_block_fits());
    assert_true(as_expected);
    assert_int_equal(handler_calls, 1);
}

static weir_oom_action hand_over(size_t size, size_t alignment, void *context)
{
    (void)size, (void)alignment;
    ++*(int *)context;
    set_handler(drop_and_retry, NULL);
    return WEIR_OOM_RETRY;
}

TEST(a_handler_may_replace_itself)
{
    int first_calls = 0;
    set_handler(hand_over, &first_calls);
    assert_true(big_block_fits());
    assert_int_equal(first_calls, 1);
    assert_int_equal(handler_calls, 1);
}

/* Only before a call that never returns does AddressSanitizer forget the frames that will go. */
static _Noreturn __attribute__((noinline)) void cancel_own_thread(void)
{
    pthread_cancel(pthread_self());
    pthread_testcancel();
    abort();
}

static weir_oom_action end_thread(size_t size, size_t alignment, void *context)
{
    (void)size, (void)alignment;
    set_handler(drop_and_retry, NULL);
    if (context) cancel_own_thread();
    pthread_exit(PTHREAD_CANCELED);
}

static void allocate_on_the_way_out(void *fitted)
{
    *(bool *)fitted = big_block_fits();
}

static pthread_key_t last_words;

static void *run_out(void *fitted)
{
    pthread_setspecific(last_words, fitted);
    (void)big_block_fits();
    return NULL;
}

/* The thread's destructor gets the next handler only if unwinding has released the guard. */
static void check_thread_that_ends(void *by_cancelling)
{
    pthread_t thread;
    void *result;
    bool fitted = false;
    if (!LIBC_UNWINDS_THREADS) skip();
    assert_int_equal(pthread_key_create(&last_words, allocate_on_the_way_out), 0);
    set_handler(end_thread, by_cancelling);
    assert_int_equal(pthread_create(&thread, NULL, run_out, &fitted), 0);
    assert_int_equal(pthread_join(thread, &result), 0);
    assert_ptr_equal(result, PTHREAD_CANCELED);
    assert_true(fitted);
    assert_int_equal(handler_calls, 1);
    pthread_key_delete(last_words);
}

TEST(a_handler_may_end_its_thread)
{
    check_thread_that_ends(NULL);
}

TEST(a_handler_may_be_cancelled)
{
    check_thread_that_ends(state);
}

static weir_oom_action fork_inside(size_t size, size_t alignment, void *context)
{
    pid_t *child = context;
    set_handler(drop_and_retry, NULL);
    *child = fork();
    if (*child != 0) return drop_and_retry(size, alignment, NULL);
    /* Still inside the handler, though under another thread ID. */
    if (big_block_fits()) _exit(2);
    return WEIR_OOM_RETRY;
}

TEST(a_handler_may_fork)
{
    pid_t child = -1;
    int status;
    set_handler(fork_inside, &child);
    bool fitted = big_block_fits();
    if (child == 0) _exit(!fitted || handler_calls != 1);
    assert_true(fitted);
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
}

enum { SETTERS = 4, SWAPS = 50000 };

/* A context with an even index belongs with even(), and the rest with odd(). */
static char contexts[SETTERS + 1];
static atomic_int mismatches;
static atomic_int setters_left;

static weir_oom_action check_parity(void *context, int parity)
{
    handler_calls++;
    if (((char *)context - contexts) % 2 != parity) mismatches++;
    return WEIR_OOM_GIVE_UP;
}

static weir_oom_action even(size_t size, size_t alignment, void *context)
{
    (void)size, (void)alignment;
    return check_parity(context, 0);
}

static weir_oom_action odd(size_t size, size_t alignment, void *context)
{
    (void)size, (void)alignment;
    return check_parity(context, 1);
}

static void *keep_swapping(void *argument)
{
    weir_oom_handler *mine = argument;
    for (int i = 0; i < SWAPS || handler_calls < 200; i++) *mine = weir_set_oom_handler(*mine);
    setters_left--;
    return NULL;
}

/* The threads pass five handlers around, so a torn or lost swap shows in what they hold at the end.
 */
TEST(function_and_context_change_together)
{
    weir_oom_handler held[SETTERS + 1];
    pthread_t threads[SETTERS];
    for (int i = 0; i <= SETTERS; i++)
        held[i] = (weir_oom_handler){i % 2 ? odd : even, contexts + i};
    (void)weir_set_oom_handler(held[SETTERS]);
    setters_left = SETTERS;
    for (int i = 0; i < SETTERS; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, keep_swapping, &held[i]), 0);
    while (setters_left > 0) (void)big_block_fits();
    for (int i = 0; i < SETTERS; i++) assert_int_equal(pthread_join(threads[i], NULL), 0);

    held[SETTERS] = weir_set_oom_handler((weir_oom_handler){NULL, NULL});
    unsigned seen = 0;
    for (int i = 0; i <= SETTERS; i++) {
        (void)held[i].function(0, 0, held[i].context);
        seen |= 1U << ((char *)held[i].context - contexts);
    }
    assert_int_equal(seen, (1U << (SETTERS + 1)) - 1);
    assert_int_equal(mismatches, 0);
}

#define CASE(name) cmocka_unit_test_setup_teardown(name, begin_shortage, end_shortage)

int main(void)
{
    const struct CMUnitTest tests[] = {
        CASE(setting_a_handler_returns_the_previous_one),
        CASE(every_call_tells_the_handler_its_size_and_alignment),
        CASE(a_handler_runs_until_the_request_fits),
        CASE(a_failure_inside_the_handler_does_not_recurse),
        CASE(a_handler_may_replace_itself),
        CASE(a_handler_may_end_its_thread),
        CASE(a_handler_may_be_cancelled),
        CASE(a_handler_may_fork),
        CASE(function_and_context_change_together),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
