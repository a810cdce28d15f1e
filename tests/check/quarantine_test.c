/* The quarantine under threads. It is tiny here, so most frees push out another thread's block. */
#include "config/options.h"
#include "faults/child.h"
#include "support/heap_check.h"
#include "support/test.h"

#include <semaphore.h>

enum { THREADS = 4, NEVER_REACHED = 3 };

static void *churn(void *rounds)
{
    for (size_t i = 0; i < (uintptr_t)rounds; i++) {
        size_t size = 1 + i * 37 % 300;
        char *block = weir_malloc(size);
        REQUIRE(block);
        memset(block, 1, size);
        REQUIRE((block = weir_realloc(block, size + 9)) && block[size - 1] == 1);
        weir_free_sized(block, size + 9);
        if (i % 1000 == 29) weir_trim();
    }
    return NULL;
}

static void expect_empty_heap(void)
{
    weir_trim();
    REQUIRE(heap_live_blocks() == 0);
}

TEST_IN_CHILD(threads_that_share_the_quarantine_lose_no_block)
{
    pthread_t threads[THREADS];
    for (int i = 0; i < THREADS; i++)
        REQUIRE(pthread_create(&threads[i], NULL, churn, (void *)10000) == 0);
    for (int i = 0; i < THREADS; i++) REQUIRE(pthread_join(threads[i], NULL) == 0);
    expect_empty_heap();
}

/* ---- A thread that stops at one of the checked build's atomic operations ---- */

static _Thread_local bool is_victim;
static size_t steps_to_go;
static bool was_stopped;
static sem_t stopped, resumed;

static void stop_victim(const struct site *site, const void *address)
{
    (void)address;
    if (!is_victim || !strstr(site->file, "/checked") || steps_to_go-- != 0) return;
    was_stopped = true;
    sem_post(&stopped);
    sem_wait(&resumed);
}

static pthread_t start_victim(void *(*body)(void *), void *argument)
{
    pthread_t victim;
    sem_init(&stopped, 0, 0);
    sem_init(&resumed, 0, 0);
    wr_seam.before_atomic = stop_victim;
    REQUIRE(pthread_create(&victim, NULL, body, argument) == 0);
    sem_wait(&stopped);
    return victim;
}

static void *make_each_call(void *unused)
{
    is_victim = true;
    churn((void *)1);
    weir_trim();
    sem_post(&stopped);
    return unused;
}

static void work_beside_a_stopped_thread(void)
{
    churn((void *)25);
    pthread_t victim = start_victim(make_each_call, NULL);
    if (!was_stopped) {
        REQUIRE(pthread_join(victim, NULL) == 0);
        _exit(NEVER_REACHED);
    }
    churn((void *)100);
    sem_post(&resumed);
    REQUIRE(pthread_join(victim, NULL) == 0);
    expect_empty_heap();
}

TEST(a_thread_that_stops_at_any_step_holds_nobody_up)
{
    struct outcome outcome;
    for (steps_to_go = 0; (outcome = child_run(work_beside_a_stopped_thread)).status == 0;)
        steps_to_go++;
    if (outcome.status != NEVER_REACHED)
        fail_msg("step %zu: ended with %d:\n%s", steps_to_go, outcome.status, outcome.errors);
    assert_true(steps_to_go > 20);
}

static void *free_block(void *block)
{
    is_victim = true;
    weir_free(block);
    return NULL;
}

/* The victim has found the block in use, and is about to mark it freed. */
static void free_in_two_threads(void)
{
    void *block = weir_malloc(100);
    steps_to_go = 1;
    pthread_t victim = start_victim(free_block, block);
    weir_free(block);
    sem_post(&resumed);
    pthread_join(victim, NULL);
}

TEST(of_two_racing_frees_one_is_named)
{
    child_must_report(free_in_two_threads, "double free: another thread");
}

int main(void)
{
    wr_option_set(OPTION_BACKGROUND, false);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(threads_that_share_the_quarantine_lose_no_block),
        cmocka_unit_test(a_thread_that_stops_at_any_step_holds_nobody_up),
        cmocka_unit_test(of_two_racing_frees_one_is_named),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
