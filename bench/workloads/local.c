/* Blocks that are freed by the thread that allocated them. */
#include "harness/crew.h"
#include "harness/support.h"
#include "workloads/workloads.h"

static struct mix mix;

static void one_size(struct bench *bench, size_t count)
{
    enum { NODE_BYTES = 48 };
    void **blocks = table_create(count, sizeof(*blocks));
    struct steady steady = steady_begin(bench, (struct pace){.step = count, .turnover = count});
    while (steady_next(&steady)) {
        for (size_t left = steady.steps; left > 0; left--) {
            for (size_t i = 0; i < count; i++) blocks[i] = block_new(NODE_BYTES);
            for (size_t i = 0; i < count; i++) block_free(blocks[i]);
        }
    }
    table_destroy(blocks, count, sizeof(*blocks));
}

static void pairs(struct bench *bench, size_t live)
{
    struct random random = random_seeded(1);
    mix_logarithmic(&mix, 8, 512);
    /* With nothing else alive, some allocators would retire a page on every free. */
    struct live_set neighbours = live_set_create(live, &mix, 0);
    struct steady steady = steady_begin(bench, (struct pace){.step = 1, .turnover = live});
    while (steady_next(&steady))
        for (size_t left = steady.steps; left > 0; left--)
            block_free(block_new(mix_draw(&mix, &random)));
    live_set_destroy(&neighbours);
}

enum order { IN_ORDER, REVERSED, SHUFFLED };

static void bulk(struct bench *bench, size_t order)
{
    enum { BLOCKS = 30000 };
    struct random random = random_seeded(2);
    void **blocks = table_create(BLOCKS, sizeof(*blocks));
    uint32_t *turns = table_create(BLOCKS, sizeof(*turns));
    for (uint32_t i = 0; i < BLOCKS; i++) {
        size_t place = order == SHUFFLED ? random_below(&random, i + 1) : i;
        turns[i] = turns[place];
        turns[place] = order == REVERSED ? BLOCKS - 1 - i : i;
    }
    mix_logarithmic(&mix, 16, 256);

    struct steady steady = steady_begin(bench, (struct pace){.step = BLOCKS, .turnover = BLOCKS});
    while (steady_next(&steady)) {
        for (size_t left = steady.steps; left > 0; left--) {
            for (size_t i = 0; i < BLOCKS; i++) blocks[i] = block_new(mix_draw(&mix, &random));
            for (size_t i = 0; i < BLOCKS; i++) block_free(blocks[turns[i]]);
        }
    }
    table_destroy(turns, BLOCKS, sizeof(*turns));
    table_destroy(blocks, BLOCKS, sizeof(*blocks));
}

static void random_sizes(struct bench *bench, size_t live_bytes)
{
    /* A trial run with less work also gets a smaller heap. */
    if (live_bytes > MIB && bench_work(live_bytes) < live_bytes)
        live_bytes = MIB + bench_work(live_bytes - MIB);
    mix_skewed(&mix);
    struct live_set set = live_set_create(live_bytes / mix.mean, &mix, 3);
    struct steady steady = steady_begin(bench, (struct pace){.step = 1, .turnover = set.count});
    while (steady_next(&steady)) live_set_churn(&set, steady.steps);
    live_set_destroy(&set);
}

static void churn_own_set(struct crew *crew, size_t index, void *context)
{
    struct live_set set = live_set_create(*(const size_t *)context, &mix, index);
    while (crew_next(crew)) live_set_churn(&set, crew->steady.steps);
    live_set_destroy(&set);
}

static void random_sizes_in_threads(struct bench *bench, size_t threads)
{
    mix_skewed(&mix);
    size_t live = 2 * MIB / mix.mean;
    crew_run(bench, threads, (struct pace){.step = threads, .turnover = threads * live},
             churn_own_set, &live);
}

const struct workload local_workloads[] = {
    {"local/pairs", pairs, 500, "allocate 8 to 512 bytes and free them at once"},
    {"local/one-size", one_size, 4, "allocate four blocks of one size, and free them"},
    {"bulk/one-size", one_size, 5000, "allocate 5,000 blocks of one size, free the oldest first"},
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
