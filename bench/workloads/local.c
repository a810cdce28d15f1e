/* Blocks that are freed by the thread that allocated them. */
#include "harness/support.h"
#include "workloads/workloads.h"

#include <pthread.h>

static struct mix mix;

static void pairs(struct bench *bench, size_t count)
{
    count = bench_work(count);
    struct random random = random_seeded(1);
    mix_logarithmic(&mix, 8, 512);
    /* With nothing else alive, some allocators would retire a page on every free. */
    struct live_set neighbours = live_set_create(500, &mix, 0);
    bench_start(bench);
    for (size_t i = 0; i < count; i++) block_free(block_new(mix_draw(&mix, &random)));
    bench_stop(bench, count);
    live_set_destroy(&neighbours);
}

enum order { IN_ORDER, REVERSED, SHUFFLED };

static void bulk(struct bench *bench, size_t order)
{
    enum { BLOCKS = 30000 };
    size_t passes = bench_work(50);
    struct random random = random_seeded(2);
    void **blocks = table_create(BLOCKS, sizeof(*blocks));
    uint32_t *turns = table_create(BLOCKS, sizeof(*turns));
    for (uint32_t i = 0; i < BLOCKS; i++) {
        size_t place = order == SHUFFLED ? random_below(&random, i + 1) : i;
        turns[i] = turns[place];
        turns[place] = order == REVERSED ? BLOCKS - 1 - i : i;
    }
    mix_logarithmic(&mix, 16, 256);

    bench_start(bench);
    for (size_t pass = 0; pass < passes; pass++) {
        for (size_t i = 0; i < BLOCKS; i++) blocks[i] = block_new(mix_draw(&mix, &random));
        for (size_t i = 0; i < BLOCKS; i++) block_free(blocks[turns[i]]);
    }
    bench_stop(bench, passes * BLOCKS);
    table_destroy(turns, BLOCKS, sizeof(*turns));
    table_destroy(blocks, BLOCKS, sizeof(*blocks));
}

static void random_sizes(struct bench *bench, size_t live_bytes)
{
    /* Beyond the caches, each operation takes several times as long. */
    size_t count = bench_work(live_bytes <= MIB ? 3500000 : 400000);
    /* A trial run with less work also gets a smaller heap. */
    if (live_bytes > MIB && bench_work(live_bytes) < live_bytes)
        live_bytes = MIB + bench_work(live_bytes - MIB);
    mix_skewed(&mix);
    struct live_set set = live_set_create(live_bytes / mix.mean, &mix, 3);
    bench_start(bench);
    live_set_churn(&set, count);
    bench_stop(bench, count);
    live_set_destroy(&set);
}

struct side_by_side {
    pthread_barrier_t phase;
    size_t count;
};

static void churn_own_set(size_t index, void *context)
{
    struct side_by_side *shared = context;
    struct live_set set = live_set_create(2 * MIB / mix.mean, &mix, index);
    pthread_barrier_wait(&shared->phase); /* built */
    pthread_barrier_wait(&shared->phase); /* the clocks run */
    live_set_churn(&set, shared->count);
    pthread_barrier_wait(&shared->phase); /* done */
    pthread_barrier_wait(&shared->phase); /* the clocks have stopped */
    live_set_destroy(&set);
}

static void random_sizes_in_threads(struct bench *bench, size_t threads)
{
    struct side_by_side shared = {.count = bench_work(2000000)};
    mix_skewed(&mix);
    pthread_barrier_init(&shared.phase, NULL, (unsigned)threads + 1);
    struct team *team = team_start(threads, churn_own_set, &shared);
    pthread_barrier_wait(&shared.phase);
    bench_start(bench);
    pthread_barrier_wait(&shared.phase);
    pthread_barrier_wait(&shared.phase);
    bench_stop(bench, threads * shared.count);
    pthread_barrier_wait(&shared.phase);
    team_join(team);
    pthread_barrier_destroy(&shared.phase);
}

const struct workload local_workloads[] = {
    {"local/pairs", pairs, 7000000, "allocate 8 to 512 bytes and free them at once"},
    {"bulk/in-order", bulk, IN_ORDER, "allocate 30,000 small blocks, free the oldest first"},
    {"bulk/reversed", bulk, REVERSED, "allocate 30,000 small blocks, free the newest first"},
    {"bulk/shuffled", bulk, SHUFFLED, "allocate 30,000 small blocks, free them in random order"},
    {"random/16KiB", random_sizes, 16 * KIB, "replace random blocks of skewed sizes, 16 KiB live"},
    {"random/1MiB", random_sizes, MIB, "replace random blocks of skewed sizes, 1 MiB live"},
    {"random/32MiB", random_sizes, 32 * MIB, "replace random blocks of skewed sizes, 32 MiB live"},
    {"random/1GiB", random_sizes, GIB, "replace random blocks of skewed sizes, 1 GiB live"},
    {"random/2-threads", random_sizes_in_threads, 2, "the same in two threads, 2 MiB live in each"},
    {0},
};
