/* One workload on 1 to 1,024 threads, and its latency with more threads than cores.
 *
 * Each thread replaces blocks of its own, and trades one in 16 through a mailbox with whichever
 * thread came there before. The threads divide a fixed number of live blocks among them. */
#include "harness/crew.h"
#include "harness/histogram.h"
#include "harness/support.h"
#include "workloads/workloads.h"

#include <ck_pr.h>
#include <sched.h>
#include <stdalign.h>

enum { LIVE_BLOCKS = 16384, TRADE_EVERY = 16, MAILBOXES = 256 };

/* A step ends in a yield: otherwise one of a thousand threads would finish its share within one
 * time slice. */
enum { STEP_OPERATIONS = 4096 };

struct crowd {
    struct {
        alignas(128) void *block;
    } mailboxes[MAILBOXES];
    struct mix mix;
    struct histogram *latencies; /* one for each thread, or NULL */
};

static inline void **choose_victim(struct crowd *crowd, struct live_set *set, size_t step)
{
    void **slot = &set->blocks[random_below(&set->random, set->count)];
    if (step % TRADE_EVERY == 0) {
        size_t mailbox = random_below(&set->random, MAILBOXES);
        /* Both ways: this release pairs with the acquire of the next thread at the mailbox. */
        ck_pr_fence_release();
        *slot = ck_pr_fas_ptr(&crowd->mailboxes[mailbox].block, *slot);
        ck_pr_fence_acquire();
    }
    return slot;
}

static void work(struct crowd *crowd, struct live_set *set, size_t operations)
{
    for (size_t step = 1; step <= operations; step++) {
        void **slot = choose_victim(crowd, set, step);
        block_free(*slot);
        *slot = block_new(mix_draw(&crowd->mix, &set->random));
        if (step % STEP_OPERATIONS == 0) sched_yield();
    }
}

/* Times every call, a malloc together with the first writes to its block: otherwise an allocator
 * would look better for leaving the page fault to its caller. These threads never yield, so the
 * kernel preempts them anywhere, locks held or not. */
static void work_timed(struct crowd *crowd, struct live_set *set, size_t operations,
                       struct histogram *latencies)
{
    for (size_t step = 1; step <= operations; step++) {
        void **slot = choose_victim(crowd, set, step);
        size_t size = mix_draw(&crowd->mix, &set->random);
        uint64_t start = now_ns();
        block_free(*slot);
        uint64_t freed = now_ns();
        *slot = block_new(size);
        histogram_add(latencies, now_ns() - freed);
        histogram_add(latencies, freed - start);
    }
}

static void join_crowd(struct crew *crew, size_t index, void *context)
{
    struct crowd *crowd = context;
    struct live_set set = live_set_create(LIVE_BLOCKS / crew->threads, &crowd->mix, index);
    while (crew_next(crew)) {
        size_t operations = crew->steady.steps * STEP_OPERATIONS;
        if (!crowd->latencies) {
            work(crowd, &set, operations);
            continue;
        }
        struct histogram *latencies = &crowd->latencies[index];
        work_timed(crowd, &set, operations, latencies);
        if (!crew->steady.timing) memset(latencies, 0, sizeof(*latencies));
    }
    live_set_destroy(&set);
}

static void run_crowd(struct bench *bench, struct crowd *crowd, size_t threads)
{
    struct pace pace = {.step = threads * STEP_OPERATIONS,
                        .turnover = LIVE_BLOCKS + (size_t)MAILBOXES * TRADE_EVERY};
    for (size_t i = 0; i < MAILBOXES; i++) crowd->mailboxes[i].block = block_new(32);
    crew_run(bench, threads, pace, join_crowd, crowd);
    for (size_t i = 0; i < MAILBOXES; i++) block_free(crowd->mailboxes[i].block);
}

static void throughput(struct bench *bench, size_t threads)
{
    struct crowd crowd = {0};
    mix_logarithmic(&crowd.mix, 16, 512);
    run_crowd(bench, &crowd, threads);
}

static void report_quantiles(struct bench *bench, struct histogram *latencies, size_t threads)
{
    for (size_t i = 1; i < threads; i++) histogram_merge(latencies, &latencies[i]);
    bench_report(bench, "p50", (double)histogram_quantile(latencies, 0.5));
    bench_report(bench, "p99", (double)histogram_quantile(latencies, 0.99));
    bench_report(bench, "p99.99", (double)histogram_quantile(latencies, 0.9999));
}

static void latency(struct bench *bench, size_t threads_per_core)
{
    size_t threads = threads_per_core * core_count();
    struct histogram *latencies = table_create(threads, sizeof(*latencies));
    struct crowd crowd = {.latencies = latencies};
    mix_skewed(&crowd.mix);
    run_crowd(bench, &crowd, threads);
    report_quantiles(bench, latencies, threads);
    table_destroy(latencies, threads, sizeof(*latencies));
}

/* ---- Latency while the heap grows ---- */

#define GROWN_BYTES (512 * MIB)

struct growth {
    struct mix mix;
    size_t count; /* of blocks, for each thread */
    void **blocks;
    struct histogram *latencies;
};

static void grow_timed(size_t index, void *context)
{
    struct growth *growth = context;
    struct random random = random_seeded(index);
    void **blocks = &growth->blocks[index * growth->count];
    for (size_t i = 0; i < growth->count; i++) {
        size_t size = mix_draw(&growth->mix, &random);
        uint64_t start = now_ns();
        blocks[i] = block_new(size);
        histogram_add(&growth->latencies[index], now_ns() - start);
    }
}

static void latency_in_growth(struct bench *bench, size_t threads_per_core)
{
    size_t threads = threads_per_core * core_count();
    struct growth growth = {.latencies = table_create(threads, sizeof(struct histogram))};
    mix_skewed(&growth.mix);
    growth.count = bench_work(GROWN_BYTES / growth.mix.mean / threads);
    size_t total = threads * growth.count;
    growth.blocks = table_create(total, sizeof(void *));
    bench_start(bench);
    team_join(team_start(threads, grow_timed, &growth));
    bench_stop(bench, total);
    report_quantiles(bench, growth.latencies, threads);
    for (size_t i = 0; i < total; i++) block_free(growth.blocks[i]);
    table_destroy(growth.blocks, total, sizeof(void *));
    table_destroy(growth.latencies, threads, sizeof(struct histogram));
}

const struct workload scale_workloads[] = {
    {"scale/1", throughput, 1, "replace small blocks and trade one in 16, on 1 thread"},
    {"scale/2", throughput, 2, "the same work on 2 threads"},
    {"scale/4", throughput, 4, "the same work on 4 threads"},
    {"scale/16", throughput, 16, "the same work on 16 threads"},
    {"scale/64", throughput, 64, "the same work on 64 threads"},
    {"scale/256", throughput, 256, "the same work on 256 threads"},
    {"scale/1024", throughput, 1024, "the same work on 1,024 threads"},
    {"latency/4-per-core", latency, 4,
     "time each call of that work, skewed sizes, 4 threads a core"},
    {"latency/16-per-core", latency, 16, "the same with 16 threads a core"},
    {"latency/growing", latency_in_growth, 4,
     "time each malloc while 4 threads a core fill a new heap of 512 MiB"},
    {0},
};
