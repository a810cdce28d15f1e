/* Blocks of many pages, where page faults and system calls cost more than instructions. The
 * heap's first growth is timed too. */
#include "harness/support.h"
#include "workloads/workloads.h"

static struct mix mix;

static void replace_medium_blocks(size_t index, void *context)
{
    struct live_set set = live_set_create(200, &mix, index);
    live_set_churn(&set, *(const size_t *)context);
    live_set_destroy(&set);
}

static void medium(struct bench *bench, size_t threads)
{
    size_t each = bench_work(240000 / threads);
    mix_logarithmic(&mix, KIB, 256 * KIB);
    bench_start(bench);
    if (threads == 1)
        replace_medium_blocks(0, &each);
    else
        team_join(team_start(threads, replace_medium_blocks, &each));
    bench_stop(bench, threads * each);
}

static void buffers(struct bench *bench, size_t count)
{
    enum { LIVE = 3 };
    void *live[LIVE] = {0};
    struct random random = random_seeded(4);
    count = bench_work(count);
    mix_logarithmic(&mix, MIB, 32 * MIB);
    bench_start(bench);
    for (size_t i = 0; i < count; i++) {
        void **slot = &live[random_below(&random, LIVE)];
        if (*slot) block_free(*slot);
        *slot = block_new_filled(mix_draw(&mix, &random));
    }
    for (size_t i = 0; i < LIVE; i++)
        if (live[i]) block_free(live[i]);
    bench_stop(bench, count);
}

const struct workload large_workloads[] = {
    {"medium/1-thread", medium, 1, "replace 200 live blocks of 1 to 256 KiB, writing every page"},
    {"medium/4-threads", medium, 4, "the same in each of four threads"},
    {"large/buffers", buffers, 40, "replace 3 live buffers of 1 to 32 MiB, filling each"},
    {0},
};
