/* Blocks of many pages, where page faults and system calls cost more than instructions. */
#include "harness/crew.h"
#include "harness/support.h"
#include "workloads/workloads.h"

static struct mix mix;

enum { MEDIUM_BLOCKS = 200 };

static void replace_medium_blocks(struct crew *crew, size_t index, void *context)
{
    (void)context;
    struct live_set set = live_set_create(MEDIUM_BLOCKS, &mix, index);
    while (crew_next(crew)) live_set_churn(&set, crew->steady.steps);
    live_set_destroy(&set);
}

static void medium(struct bench *bench, size_t threads)
{
    struct pace pace = {.step = threads, .turnover = threads * MEDIUM_BLOCKS};
    mix_logarithmic(&mix, KIB, 256 * KIB);
    if (threads > 1) {
        crew_run(bench, threads, pace, replace_medium_blocks, NULL);
        return;
    }
    /* A program without threads, which some allocators treat differently. */
    struct live_set set = live_set_create(MEDIUM_BLOCKS, &mix, 0);
    struct steady steady = steady_begin(bench, pace);
    while (steady_next(&steady)) live_set_churn(&set, steady.steps);
    live_set_destroy(&set);
}

/* A step goes through all of these sizes. Drawn at random, the few dozen buffers for which a slow
 * allocator has time would have a different mean from a fast one's thousands. */
enum { BUFFER_SIZES = 8 };

static void buffers(struct bench *bench, size_t count)
{
    static const size_t mebibytes[BUFFER_SIZES] = {3, 28, 1, 7, 17, 2, 11, 4};
    void **live = table_create(count, sizeof(*live));
    struct random random = random_seeded(4);
    struct steady steady =
        steady_begin(bench, (struct pace){.step = BUFFER_SIZES, .turnover = BUFFER_SIZES});
    while (steady_next(&steady)) {
        for (size_t i = 0; i < steady.steps * BUFFER_SIZES; i++) {
            void **slot = &live[random_below(&random, count)];
            if (*slot) block_free(*slot);
            size_t size = mebibytes[i % BUFFER_SIZES] * MIB;
            *slot = block_new_filled(size + random_below(&random, size / 7));
        }
    }
    for (size_t i = 0; i < count; i++)
        if (live[i]) block_free(live[i]);
    table_destroy(live, count, sizeof(*live));
}

const struct workload large_workloads[] = {
    {"medium/1-thread", medium, 1, "replace 200 live blocks of 1 to 256 KiB, writing every page"},
    {"medium/4-threads", medium, 4, "the same in each of four threads"},
    {"large/buffers", buffers, 3, "replace 3 live buffers of 1 to 32 MiB, filling each"},
    {0},
};
