/* The lives of a server's threads. Where they come and go, that is part of the timed work. */
#include "harness/crew.h"
#include "harness/support.h"
#include "workloads/workloads.h"

#include <pthread.h>
#include <semaphore.h>

static struct mix mix;

/* ---- Threads that leave their live blocks to a successor ---- */

enum { SHIFT_BLOCKS = 3000, SHIFT_OPERATIONS = 30000 };

struct post {
    struct live_set set;
    size_t shifts_left;
    pthread_t predecessor;
    bool has_predecessor;
    sem_t closed;
};

static void *work_shift(void *argument);

static void start_shift(struct post *post)
{
    pthread_t thread;
    if (pthread_create(&thread, NULL, work_shift, post) != 0) fail("cannot start a thread");
}

static void *work_shift(void *argument)
{
    struct post *post = argument;
    live_set_churn(&post->set, SHIFT_OPERATIONS);
    if (post->has_predecessor) pthread_join(post->predecessor, NULL);
    post->predecessor = pthread_self();
    post->has_predecessor = true;
    if (--post->shifts_left > 0)
        start_shift(post);
    else
        sem_post(&post->closed);
    return NULL;
}

static void work_shifts(struct post *posts, size_t threads, size_t shifts)
{
    for (size_t i = 0; i < threads; i++) {
        posts[i].shifts_left = shifts;
        posts[i].has_predecessor = false;
        start_shift(&posts[i]);
    }
    for (size_t i = 0; i < threads; i++) {
        while (sem_wait(&posts[i].closed) != 0) continue;
        pthread_join(posts[i].predecessor, NULL);
    }
}

static void hand_over(struct bench *bench, size_t threads)
{
    struct post *posts = table_create(threads, sizeof(*posts));
    mix_logarithmic(&mix, 16, KIB);
    for (size_t i = 0; i < threads; i++) {
        posts[i].set = live_set_create(SHIFT_BLOCKS, &mix, i);
        sem_init(&posts[i].closed, 0, 0);
    }
    size_t step = threads * SHIFT_OPERATIONS;
    struct steady steady = steady_begin(bench, (struct pace){.step = step, .turnover = step});
    while (steady_next(&steady)) work_shifts(posts, threads, steady.steps);
    for (size_t i = 0; i < threads; i++) live_set_destroy(&posts[i].set);
    table_destroy(posts, threads, sizeof(*posts));
}

/* ---- Waves of threads that each grow a heap and drop it ---- */

enum { WAVE_BLOCKS = 16000 };

struct wave {
    size_t first_seed;
    void **blocks; /* WAVE_BLOCKS for each thread */
};

static void grow_and_drop(size_t index, void *context)
{
    const struct wave *wave = context;
    void **blocks = &wave->blocks[index * WAVE_BLOCKS];
    struct random random = random_seeded(wave->first_seed + index);
    for (size_t i = 0; i < WAVE_BLOCKS; i++) blocks[i] = block_new_filled(mix_draw(&mix, &random));
    for (size_t i = 0; i < WAVE_BLOCKS; i++) block_free(blocks[i]);
}

static void waves(struct bench *bench, size_t threads)
{
    size_t step = threads * WAVE_BLOCKS;
    struct wave wave = {.blocks = table_create(step, sizeof(void *))};
    mix_skewed(&mix);
    struct steady steady = steady_begin(bench, (struct pace){.step = step, .turnover = step});
    while (steady_next(&steady))
        for (size_t left = steady.steps; left > 0; left--, wave.first_seed += threads)
            team_join(team_start(threads, grow_and_drop, &wave));
    table_destroy(wave.blocks, step, sizeof(void *));
}

/* ---- Requests whose blocks die together ---- */

enum { MOST_REQUEST_BLOCKS = 600, SESSION_BLOCKS = 2000, KEPT_BLOCKS = 2 };

static struct mix request_lengths, reply_sizes;

static void serve_request(struct live_set *sessions, struct random *random)
{
    void *blocks[MOST_REQUEST_BLOCKS];
    size_t count = mix_draw(&request_lengths, random);
    for (size_t i = 0; i < count; i++) blocks[i] = block_new_filled(mix_draw(&mix, random));
    live_set_churn(sessions, KEPT_BLOCKS); /* a little outlives the request */
    void *reply = block_new_filled(mix_draw(&reply_sizes, random));
    for (size_t i = 0; i < count; i++) block_free(blocks[i]);
    block_free(reply);
}

static void serve_requests(struct crew *crew, size_t index, void *context)
{
    (void)context;
    struct live_set sessions = live_set_create(SESSION_BLOCKS, &mix, index);
    struct random random = random_seeded(1000 + index);
    while (crew_next(crew))
        for (size_t left = crew->steady.steps; left > 0; left--) serve_request(&sessions, &random);
    live_set_destroy(&sessions);
}

static void requests(struct bench *bench, size_t threads)
{
    mix_skewed(&mix);
    mix_logarithmic(&request_lengths, 10, MOST_REQUEST_BLOCKS);
    mix_logarithmic(&reply_sizes, 256, 48 * KIB);
    struct pace pace = {.step = threads, .turnover = threads * SESSION_BLOCKS / KEPT_BLOCKS};
    crew_run(bench, threads, pace, serve_requests, NULL);
}

const struct workload server_workloads[] = {
    {"server/hand-over-2", hand_over, 2, "2 threads each leave 3,000 live blocks to a successor"},
    {"server/hand-over-16", hand_over, 16, "the same with 16 threads at a time"},
    {"server/waves", waves, 6, "waves of 6 threads, which each fill 3 MiB, free it and exit"},
    {"server/requests", requests, 4, "4 threads; an operation is a request of 10 to 600 blocks"},
    {0},
};
