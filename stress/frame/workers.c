#include "stress.h"

#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

/* Small enough for a thousand threads, large enough for the sanitizers. */
#define STACK_BYTES (512 * KIB)

struct job {
    struct worker worker;
    void (*work)(struct worker *);
    pthread_t thread;
};

static atomic_bool time_is_up;

double stress_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

void *stress_array(size_t count, size_t size)
{
    size_t alignment = WEIR_DESTRUCTIVE_INTERFERENCE_SIZE;
    void *array = aligned_alloc(alignment, round_up(count * size, alignment));
    if (!array) stress_fail("no memory for the scenario's own records");
    return memset(array, 0, count * size);
}

pthread_t stress_start_thread(void *(*function)(void *), void *argument)
{
    pthread_attr_t attributes;
    pthread_t thread;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    int error = pthread_create(&thread, &attributes, function, argument);
    if (error) stress_fail("cannot start a thread: %s", strerror(error));
    pthread_attr_destroy(&attributes);
    return thread;
}

bool stress_continues(struct worker *worker)
{
    return worker->turns++ == 0 || !atomic_load_explicit(&time_is_up, memory_order_relaxed);
}

static void *do_job(void *argument)
{
    struct job *job = argument;
    job->work(&job->worker);
    return NULL;
}

void stress_run_workers(struct round *round, size_t count, void (*work)(struct worker *),
                        void *shared)
{
    struct job *jobs = stress_array(count, sizeof *jobs);
    atomic_store(&time_is_up, false);
    for (size_t i = 0; i < count; i++) {
        jobs[i].worker = (struct worker){
            .index = i, .count = count, .shared = shared, .random = random_next(&round->seed)};
        jobs[i].work = work;
        jobs[i].thread = stress_start_thread(do_job, &jobs[i]);
    }
    for (double end = stress_now() + round->seconds; stress_now() < end;) usleep(2000);
    atomic_store_explicit(&time_is_up, true, memory_order_relaxed);
    for (size_t i = 0; i < count; i++) {
        pthread_join(jobs[i].thread, NULL);
        round->operations += jobs[i].worker.operations;
    }
    free(jobs);
}
