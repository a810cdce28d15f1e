/* Loads that rise and fall. The runner samples memory from outside, so that no extra thread or call
 * disturbs the allocator. Each workload reports what was live at its peak and at its end. */
#include "harness/support.h"
#include "workloads/workloads.h"

#include <pthread.h>
#include <time.h>

enum { WORKERS = 4, QUIET_MS = 5000, TICK_MS = 10 };

/* Blocks chained through themselves, so that no table adds to the RSS. */
struct link {
    struct link *next;
    size_t size;
};

struct chain {
    struct link *first;
    size_t bytes;
};

static void chain_grow(struct chain *chain, size_t bytes, const struct mix *mix,
                       struct random *random)
{
    for (bytes += chain->bytes; chain->bytes < bytes;) {
        size_t size = mix_draw(mix, random);
        struct link *link = block_new_filled(size);
        *link = (struct link){chain->first, size};
        *chain = (struct chain){link, chain->bytes + size};
    }
}

/* Frees all but a random `kept_percent` of the blocks. */
static void chain_thin(struct chain *chain, size_t kept_percent, struct random *random)
{
    for (struct link **place = &chain->first; *place;) {
        struct link *link = *place;
        if (random_below(random, 100) < kept_percent) {
            place = &link->next;
            continue;
        }
        *place = link->next;
        chain->bytes -= link->size;
        free(link);
    }
}

static void sleep_ms(size_t ms)
{
    struct timespec left = {(time_t)(ms / 1000), (long)(ms % 1000) * 1000000};
    while (nanosleep(&left, &left) != 0) continue;
}

struct scene;

struct worker {
    struct scene *scene;
    size_t index;
    struct random random;
    struct chain chain;
    size_t peak_bytes;
};

struct scene {
    void (*play)(struct worker *worker);
    struct worker *workers;
    size_t threads;
    pthread_barrier_t together; /* the workers */
    pthread_barrier_t ending;   /* the workers and the main thread */
};

static void worker_grow(struct worker *worker, size_t bytes, size_t low, size_t high)
{
    struct mix mix;
    mix_logarithmic(&mix, low, high);
    chain_grow(&worker->chain, bench_work(bytes), &mix, &worker->random);
    if (worker->chain.bytes > worker->peak_bytes) worker->peak_bytes = worker->chain.bytes;
}

static void play_part(size_t index, void *context)
{
    struct scene *scene = context;
    struct worker *worker = &scene->workers[index];
    *worker = (struct worker){.scene = scene, .index = index, .random = random_seeded(index)};
    scene->play(worker);
    pthread_barrier_wait(&scene->ending); /* played */
    pthread_barrier_wait(&scene->ending); /* measured, while every thread was alive */
    chain_thin(&worker->chain, 0, &worker->random);
}

static void run_scene(struct bench *bench, size_t threads, void (*play)(struct worker *worker))
{
    struct scene scene = {
        .play = play, .workers = table_create(threads, sizeof(struct worker)), .threads = threads};
    pthread_barrier_init(&scene.together, NULL, (unsigned)threads);
    pthread_barrier_init(&scene.ending, NULL, (unsigned)threads + 1);
    bench_start(bench);
    struct team *team = team_start(threads, play_part, &scene);
    pthread_barrier_wait(&scene.ending);
    double resident = (double)resident_bytes();
    bench_stop(bench, 1);
    size_t peak = 0, live = 0;
    for (size_t i = 0; i < threads; i++) {
        peak += scene.workers[i].peak_bytes;
        live += scene.workers[i].chain.bytes;
    }
    bench_report(bench, "final_rss", resident);
    bench_report(bench, "final_live", (double)live);
    bench_report(bench, "peak_live", (double)peak);
    pthread_barrier_wait(&scene.ending);
    team_join(team);
    pthread_barrier_destroy(&scene.ending);
    pthread_barrier_destroy(&scene.together);
    table_destroy(scene.workers, threads, sizeof(struct worker));
}

static void hold_peak(struct worker *worker)
{
    pthread_barrier_wait(&worker->scene->together);
    sleep_ms(bench_work(300));
}

/* Each thread frees what its neighbour built, and then none makes another call. */
static void play_burst(struct worker *worker)
{
    struct scene *scene = worker->scene;
    worker_grow(worker, 40 * MIB, 32, 16 * KIB);
    hold_peak(worker);
    chain_thin(&scene->workers[(worker->index + 1) % scene->threads].chain, 0, &worker->random);
    sleep_ms(bench_work(QUIET_MS));
}

/* Survivors are scattered through the heap, and light traffic goes on. */
static void play_ebb(struct worker *worker)
{
    worker_grow(worker, 40 * MIB, 32, 64 * KIB);
    hold_peak(worker);
    chain_thin(&worker->chain, 5, &worker->random);
    struct mix mix;
    mix_logarithmic(&mix, 32, 4 * KIB);
    for (size_t tick = bench_work(QUIET_MS / TICK_MS); tick > 0; tick--) {
        struct chain request = {0};
        chain_grow(&request, 32 * KIB, &mix, &worker->random);
        chain_thin(&request, 0, &worker->random);
        sleep_ms(TICK_MS);
    }
}

/* A cache of constant size whose values grow: each phase evicts most of it. */
static void play_shift(struct worker *worker)
{
    const size_t capacity = 16 * MIB;
    for (size_t low = 64; low <= 16 * KIB; low *= 4) {
        chain_thin(&worker->chain, 20, &worker->random);
        worker_grow(worker, low == 64 ? capacity : capacity / 5 * 4, low, 4 * low);
        hold_peak(worker);
    }
    sleep_ms(bench_work(QUIET_MS * 2 / 3));
}

/* One thread of a pool works at a time. Only one job is ever live, so only one counts as peak. */
static void play_turns(struct worker *worker)
{
    struct scene *scene = worker->scene;
    for (size_t turn = 0; turn < scene->threads; turn++) {
        if (turn == worker->index) {
            worker_grow(worker, 4 * MIB, 32, 32 * KIB);
            sleep_ms(bench_work(30));
            chain_thin(&worker->chain, 0, &worker->random);
            if (turn > 0) worker->peak_bytes = 0;
        }
        pthread_barrier_wait(&scene->together);
    }
    sleep_ms(bench_work(QUIET_MS * 4 / 5));
}

static void burst(struct bench *bench, size_t threads)
{
    run_scene(bench, threads, play_burst);
}

static void ebb(struct bench *bench, size_t threads)
{
    run_scene(bench, threads, play_ebb);
}

static void shift(struct bench *bench, size_t threads)
{
    run_scene(bench, threads, play_shift);
}

static void turns(struct bench *bench, size_t threads)
{
    run_scene(bench, threads, play_turns);
}

const struct workload memory_workloads[] = {
    {"memory/burst", burst, WORKERS, "4 threads build 160 MiB, free each other's, and sleep"},
    {"memory/ebb", ebb, WORKERS, "160 MiB falls to a scattered 5%, and light traffic goes on"},
    {"memory/shift", shift, WORKERS, "the values in a 64 MiB cache grow from 64 B to 64 KiB"},
    {"memory/turns", turns, 32, "32 threads take turns at a job of 4 MiB, and sleep"},
    {0},
};
