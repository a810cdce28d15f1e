/* The demonstration of scripts/run: three small workloads on whichever malloc the process has.
 * Prints one "label<TAB>value" line for each. It is one short run, not a benchmark. */
#include <dlfcn.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { SLOTS = 20000, REPLACEMENTS = 10000000, ROUNDS = 200 };
enum { BURST_MIB = 256, BURST_BLOCK = 512, IDLE_SECONDS = 4 };

static void *slots[2][SLOTS];
static pthread_barrier_t round_end;

static void require(int holds, const char *what)
{
    if (holds) return;
    fprintf(stderr, "demo: %s failed\n", what);
    exit(1);
}

static void *written_block(size_t size)
{
    char *block = malloc(size);
    require(block != NULL, "malloc");
    block[0] = 1;
    return block;
}

static uint32_t next_random(uint64_t *state)
{
    *state = *state * 6364136223846793005u + 1;
    return (uint32_t)(*state >> 33);
}

static double now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec * 1e9 + (double)now.tv_nsec;
}

static void free_all(void **blocks)
{
    for (size_t i = 0; i < SLOTS; i++) {
        free(blocks[i]);
        blocks[i] = NULL;
    }
}

static double replace_at_random(void)
{
    uint64_t state = 1;
    double start = now_ns();
    for (int i = 0; i < REPLACEMENTS; i++) {
        void **slot = &slots[0][next_random(&state) % SLOTS];
        free(*slot);
        *slot = written_block(16 + next_random(&state) % 1024);
    }
    free_all(slots[0]);
    return (now_ns() - start) / REPLACEMENTS;
}

static void *consume(void *unused)
{
    for (int round = 0; round < ROUNDS; round++) {
        pthread_barrier_wait(&round_end);
        free_all(slots[round % 2]);
    }
    return unused;
}

/* One array is filled while the other thread empties the other. */
static double hand_over(void)
{
    pthread_t consumer;
    require(pthread_barrier_init(&round_end, NULL, 2) == 0, "pthread_barrier_init");
    require(pthread_create(&consumer, NULL, consume, NULL) == 0, "pthread_create");
    double start = now_ns();
    for (int round = 0; round < ROUNDS; round++) {
        for (size_t i = 0; i < SLOTS; i++) slots[round % 2][i] = written_block(16 + i % 256);
        pthread_barrier_wait(&round_end);
    }
    pthread_join(consumer, NULL);
    return (now_ns() - start) / ROUNDS / SLOTS;
}

static double resident_mib(void)
{
    char line[128], *second_field;
    FILE *file = fopen("/proc/self/statm", "r");
    require(file && fgets(line, sizeof line, file), "reading /proc/self/statm");
    fclose(file);
    (void)strtol(line, &second_field, 10);
    return strtod(second_field, NULL) * getpagesize() / (1 << 20);
}

static void *wait_for_work(void *unused)
{
    pthread_barrier_wait(&round_end);
    return unused;
}

/* As in a server, a worker is waiting, and something that was allocated during the burst outlives
 * it. */
static double resident_after_burst(void)
{
    pthread_t worker;
    require(pthread_create(&worker, NULL, wait_for_work, NULL) == 0, "pthread_create");
    void **newest = NULL;
    for (size_t i = 0; i < ((size_t)BURST_MIB << 20) / BURST_BLOCK; i++) {
        void **block = written_block(BURST_BLOCK);
        *block = newest;
        newest = block;
    }
    for (void **block = *newest, **older; block; block = older) {
        older = *block;
        free(block);
    }
    sleep(IDLE_SECONDS);
    double mib = resident_mib();
    free(newest);
    pthread_barrier_wait(&round_end);
    pthread_join(worker, NULL);
    return mib;
}

int main(void)
{
    Dl_info owner;
    require(dladdr(dlsym(RTLD_DEFAULT, "malloc"), &owner), "dladdr");
    printf("malloc comes from\t%s\n", basename(owner.dli_fname));
    printf("malloc and free, random sizes\t%.1f ns\n", replace_at_random());
    printf("malloc in one thread, free in another\t%.1f ns\n", hand_over());
    printf("2 threads, %d s after a %d MiB burst\t%.0f MiB RSS\n", IDLE_SECONDS, BURST_MIB,
           resident_after_burst());
    return 0;
}
