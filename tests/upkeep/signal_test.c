/* A handler allocates and frees at each step, in turn, of a thread's start and end, of catching up
 * with a fork, and of the out-of-memory guard. The seam calls it where a signal could. */
#include "cache/owner.h"
#include "config/options.h"
#include "support/heap_check.h"
#include "support/test.h"

static _Thread_local size_t sites_until_signal;
static size_t chosen_site, handler_bytes = 100;
static bool was_delivered, was_served;

static bool is_under_test(const char *file)
{
    static const char *const files[] = {"owner.c",     "lifecycle.c", "threads.c",
                                        "scavenger.c", "process.c",   "oom_guard.c"};
    for (size_t i = 0; i < COUNT_OF(files); i++)
        if (strstr(file, files[i])) return true;
    return false;
}

static void deliver_if_due(const struct site *site, const void *address)
{
    (void)address;
    if (!sites_until_signal || !is_under_test(site->file) || --sites_until_signal > 0) return;
    void *block = weir_malloc(handler_bytes);
    was_delivered = true;
    was_served = block != NULL;
    weir_free(block);
}

/* Until `play` ends before the signal is due. */
static void at_each_site(void (*play)(void))
{
    for (chosen_site = 1, was_delivered = true; was_delivered; chosen_site++) {
        was_delivered = false;
        play();
    }
    REQUIRE(chosen_site > 10);
}

static void *live(void *unused)
{
    sites_until_signal = chosen_site;
    weir_free(weir_malloc(100));
    return unused;
}

static void run_a_thread(void)
{
    join_thread(start_thread(live, NULL));
    REQUIRE(was_served && wr_cache_threads() == 0 && table_count(&wr_caches) == 1);
    REQUIRE(heap_live_blocks() == 0);
}

CHILD_TEST(a_thread_starts_and_ends_with_one_cache)
{
    at_each_site(run_a_thread);
}

static void fork_and_allocate(void)
{
    int status;
    pid_t child = fork();
    if (child == 0) {
        sites_until_signal = chosen_site;
        weir_free(weir_malloc(MIB));
        sites_until_signal = 0;
        REQUIRE(was_served == was_delivered && wr_cache_threads() == 1 && heap_live_blocks() == 0);
        _exit(was_delivered ? 2 : 0);
    }
    REQUIRE(waitpid(child, &status, 0) == child && WIFEXITED(status) && WEXITSTATUS(status) != 1);
    was_delivered = status != 0;
}

CHILD_TEST(a_child_counts_its_thread_once)
{
    handler_bytes = MIB;
    weir_free(weir_malloc(100));
    at_each_site(fork_and_allocate);
}

static int rounds, depth;

static weir_oom_action give_up(size_t size, size_t alignment, void *context)
{
    (void)size, (void)alignment, (void)context;
    REQUIRE(++depth == 1);
    rounds++;
    weir_free(weir_malloc(MIB));
    depth--;
    return WEIR_OOM_GIVE_UP;
}

static int forbid_waiting(const struct site *site)
{
    static int calls;
    /* Each round ends with one call, to wake its waiters. */
    if (strcmp(site->operation, "futex") == 0) REQUIRE(++calls <= rounds);
    return 0;
}

static void run_out_of_memory(void)
{
    int before = rounds;
    sites_until_signal = chosen_site;
    REQUIRE(!weir_malloc(64 * MIB) && !was_served && rounds > before);
}

CHILD_TEST(a_request_that_fails_never_waits_for_its_own_threads_round)
{
    handler_bytes = 64 * MIB;
    weir_set_limit(16 * MIB);
    weir_set_oom_handler((weir_oom_handler){give_up, NULL});
    wr_seam.before_syscall = forbid_waiting;
    at_each_site(run_out_of_memory);
}

int main(void)
{
    wr_seam.before_atomic = deliver_if_due;
    wr_option_set(OPTION_BACKGROUND, false);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_thread_starts_and_ends_with_one_cache),
        cmocka_unit_test(a_child_counts_its_thread_once),
        cmocka_unit_test(a_request_that_fails_never_waits_for_its_own_threads_round),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
