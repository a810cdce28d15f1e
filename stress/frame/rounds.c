#include "frame/rounds.h"

#include "check/checked.h"
#include "config/options.h"
#include "page/account.h"
#include "support/heap_check.h"
#include "support/libc_gaps.h"

#include <inttypes.h>
#include <sched.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { MAX_ROUND_SECONDS = 2, PROGRESS_SECONDS = 10, STALL_SECONDS = 240 };

/* Each rotation takes the next, unless WEIR_PURGE_DELAY is set. The short ones make decay, sweeps
 * and cache collection race with the load. */
static const uint64_t purge_delays_ms[] = {20, 0, 2000};

size_t stress_kept_blocks;

/* Written between rounds. */
static char whereabouts[160] = "stress";

void stress_fail(const char *format, ...)
{
    char text[512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    dprintf(STDERR_FILENO, "%s\n", text);
    abort();
}

/* Also for the allocator's own aborts, and for crashes. */
static void report_and_die(int number)
{
    static const char stalled[] = "the round does not end\n";
    if (number == SIGALRM) (void)!write(STDERR_FILENO, stalled, sizeof stalled - 1);
    (void)!write(STDERR_FILENO, whereabouts, strlen(whereabouts));
    signal(number, SIG_DFL);
    raise(number);
}

#if WEIR_SEAM
/* A few cores seldom switch threads between two steps of a protocol, and use few shards. */
enum { RMWS_PER_YIELD = 128, OTHER_STEPS_PER_YIELD = 8192 };
static atomic_bool yielding;

static uint64_t thread_random(void)
{
    static _Thread_local uint64_t state;
    if (!state) state = (uint64_t)gettid() << 32;
    return random_next(&state);
}

static void yield_now_and_then(const struct site *site, const void *address)
{
    (void)address;
    size_t odds = site->kind == SITE_RMW ? RMWS_PER_YIELD : OTHER_STEPS_PER_YIELD;
    if (atomic_load_explicit(&yielding, memory_order_relaxed) && thread_random() % odds == 0)
        sched_yield();
}

static unsigned any_cpu(void)
{
    return (unsigned)(thread_random() % 7);
}

static void disturb(size_t round_number, uint64_t seed)
{
    if (round_number == 0) {
        wr_seam.before_atomic = yield_now_and_then;
        wr_seam.cpu = any_cpu;
    }
    atomic_store_explicit(&yielding, seed & 1, memory_order_relaxed);
}
#else
static void disturb(size_t round_number, uint64_t seed)
{
    (void)round_number;
    (void)seed;
}
#endif

static void check_heap(const char *when)
{
    const char *damage = heap_check();
    if (damage) stress_fail("%s, the heap is damaged: %s", when, damage);
    size_t live = heap_live_blocks();
    if (live != stress_kept_blocks)
        stress_fail("%s, %zu blocks are live instead of %zu", when, live, stress_kept_blocks);
}

/* Most rounds inherit the caches, batches and dirty tiles of the one before. */
static void check_round(bool trim)
{
    if (WEIR_CHECKED) wr_checked_drain();
    heap_pause();
    check_heap("after the round");
    if (trim) {
        weir_trim();
        heap_pause();
        check_heap("after a trim");
    }
}

static void print_totals(const char *label, double seconds, size_t rounds, uint64_t operations)
{
    printf("%s %.1f s: %zu rounds, %" PRIu64 " operations, %" PRIu64 " purges, peak %" PRIu64
           " MiB\n",
           label, seconds, rounds, operations, shared_load(&wr_account.purges, relaxed),
           shared_load(&wr_account.peak, relaxed) / MIB);
    fflush(stdout);
}

void stress_run_plan(const struct plan *plan)
{
    if (plan->count == 0) stress_fail("there is no scenario to run");
    signal(SIGABRT, report_and_die);
    signal(SIGALRM, report_and_die);
    if (!STRESS_SANITIZED) signal(SIGSEGV, report_and_die);
    printf("seed %" PRIu64 "\n", plan->seed);
    fflush(stdout);
    /* With a cache in this thread, the scavenger stays from round to round. */
    weir_free(weir_malloc(1));

    bool fixed_delay = getenv("WEIR_PURGE_DELAY") != NULL;
    uint64_t delay = option(OPTION_PURGE_DELAY), seeds = plan->seed, operations = 0;
    size_t least_rounds = plan->count * COUNT_OF(purge_delays_ms), number = 0;
    double length = plan->seconds / (double)least_rounds, start = stress_now(), reported = start;
    if (length > MAX_ROUND_SECONDS) length = MAX_ROUND_SECONDS;

    for (; number < plan->count || stress_now() - start < plan->seconds; number++) {
        const struct scenario *scenario = plan->scenarios[number % plan->count];
        if (!fixed_delay) delay = purge_delays_ms[number % least_rounds / plan->count];
        snprintf(whereabouts, sizeof whereabouts,
                 "FAILED: %s, in round %zu of --seed %" PRIu64 ", purge delay %" PRIu64 " ms\n",
                 scenario->name, number, plan->seed, delay);
        struct round round = {plan->threads, length, random_next(&seeds), 0};
        disturb(number, round.seed);
        wr_option_set(OPTION_PURGE_DELAY, delay);
        alarm(STALL_SECONDS);
        scenario->run(&round);
        if (round.operations == 0) stress_fail("the round did nothing");
        operations += round.operations;
        check_round(random_next(&seeds) % 4 == 0);

        if (stress_now() - reported < PROGRESS_SECONDS) continue;
        reported = stress_now();
        print_totals("at", reported - start, number + 1, operations);
    }
    check_round(true);
    print_totals("passed in", stress_now() - start, number, operations);
}
