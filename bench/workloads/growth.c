/* A heap's first growth, which the steady rows leave out. Each is one operation, timed once. */
#include "harness/support.h"
#include "workloads/workloads.h"

#include <pthread.h>

static struct mix mix;

static void grow_heap(struct bench *bench, size_t bytes)
{
    struct random random = random_seeded(9), rehearsal = random;
    size_t count = 0;
    for (size_t total = 0; total < bench_work(bytes); count++) total += mix_draw(&mix, &rehearsal);
    void **blocks = table_create(count, sizeof(*blocks));
    bench_start(bench);
    for (size_t i = 0; i < count; i++) blocks[i] = block_new(mix_draw(&mix, &random));
    bench_stop(bench, 1);
    for (size_t i = 0; i < count; i++) block_free(blocks[i]);
    table_destroy(blocks, count, sizeof(*blocks));
}

static void small_blocks(struct bench *bench, size_t bytes)
{
    mix_skewed(&mix);
    grow_heap(bench, bytes);
}

static void big_buffers(struct bench *bench, size_t bytes)
{
    mix_logarithmic(&mix, MIB, 32 * MIB);
    grow_heap(bench, bytes);
}

static void one_vector(struct bench *bench, size_t bytes)
{
    char *vector = NULL;
    bytes = bench_work(bytes);
    bench_start(bench);
    for (size_t size = 0, next = KIB; size < bytes; size = next, next += next / 2) {
        if (next > bytes) next = bytes;
        vector = required(realloc(vector, next));
        escape(memset(vector + size, 'x', next - size));
    }
    bench_stop(bench, 1);
    free(vector);
}

static void make_first_calls(size_t index, void *context)
{
    enum { BLOCKS = 200 };
    void *blocks[BLOCKS];
    struct random random = random_seeded(index);
    for (size_t i = 0; i < BLOCKS; i++) blocks[i] = block_new(mix_draw(&mix, &random));
    pthread_barrier_wait(context); /* all are alive at once */
    for (size_t i = 0; i < BLOCKS; i++) block_free(blocks[i]);
}

static void many_threads(struct bench *bench, size_t threads)
{
    pthread_barrier_t started;
    pthread_barrier_init(&started, NULL, (unsigned)threads);
    mix_skewed(&mix);
    bench_start(bench);
    team_join(team_start(threads, make_first_calls, &started));
    bench_stop(bench, 1);
    pthread_barrier_destroy(&started);
}

const struct workload growth_workloads[] = {
    {"start/small-4MiB", small_blocks, 4 * MIB, "the first 4 MiB of blocks of skewed sizes"},
    {"start/small-128MiB", small_blocks, 128 * MIB, "the first 128 MiB of them"},
    {"start/buffers", big_buffers, 256 * MIB, "the first 256 MiB of buffers of 1 to 32 MiB"},
    {"start/vector", one_vector, 128 * MIB, "one vector grows by halves to 128 MiB"},
    {"start/threads", many_threads, 256, "256 threads start, allocate 200 blocks each, and exit"},
    {0},
};
