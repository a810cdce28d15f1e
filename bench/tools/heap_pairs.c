/* Nanoseconds for an allocation from a named heap and its free(), under whichever of libweir and
 * mimalloc 3 is preloaded. See docs/benchmarks.md. */
#include <dlfcn.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { HEAPS = 4, MOST_LIVE = 4096, SIZES = 1024, PAIRS_PER_STEP = 1 << 16 };

static void *(*allocate)(void *heap, size_t size);
static void *heaps[HEAPS];
static char *live[MOST_LIVE];
static uint16_t sizes[SIZES], slots[SIZES];

static char *new_block(size_t heap, size_t size)
{
    char *block = allocate(heaps[heap], size);
    if (!block) abort();
    *(volatile char *)block = 1;
    return block;
}

static void one_size(void)
{
    for (size_t i = 0; i < PAIRS_PER_STEP; i++) free(new_block(0, 64));
}

static void mixed_sizes(void)
{
    for (size_t i = 0; i < PAIRS_PER_STEP; i++) free(new_block(0, sizes[i % SIZES]));
}

static void four_heaps(void)
{
    for (size_t i = 0; i < PAIRS_PER_STEP; i++) free(new_block(i % HEAPS, sizes[i % SIZES]));
}

static void bulk(void)
{
    for (size_t done = 0; done < PAIRS_PER_STEP; done += MOST_LIVE) {
        for (size_t i = 0; i < MOST_LIVE; i++) live[i] = new_block(0, 64);
        for (size_t i = 0; i < MOST_LIVE; i++) free(live[i]);
    }
    for (size_t i = 0; i < MOST_LIVE; i++) live[i] = NULL;
}

static void replace(void)
{
    for (size_t i = 0; i < PAIRS_PER_STEP; i++) {
        char **slot = &live[(slots[i % SIZES] + i / SIZES * 61) % MOST_LIVE];
        free(*slot);
        *slot = new_block(0, sizes[i % SIZES]);
    }
}

static double now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec * 1e9 + (double)now.tv_nsec;
}

static double time_for(void (*step)(void), double nanoseconds)
{
    size_t steps = 0;
    double start = now_ns(), elapsed;
    for (; (elapsed = now_ns() - start) < nanoseconds; steps++) step();
    return elapsed / (double)(steps * PAIRS_PER_STEP);
}

static int open_heaps(void)
{
    void *(*weir_create)(const char *) = dlsym(RTLD_DEFAULT, "weir_heap_create");
    void *(*mimalloc_create)(void) = dlsym(RTLD_DEFAULT, "mi_heap_new");
    allocate = dlsym(RTLD_DEFAULT, weir_create ? "weir_heap_malloc" : "mi_heap_malloc");
    if (!allocate || (!weir_create && !mimalloc_create)) return -1;
    for (size_t i = 0; i < HEAPS; i++)
        if (!(heaps[i] = weir_create ? weir_create("bench") : mimalloc_create())) return -1;
    return 0;
}

int main(void)
{
    static const struct {
        const char *name;
        void (*step)(void);
    } rows[] = {{"one-size", one_size},
                {"mixed-sizes", mixed_sizes},
                {"four-heaps", four_heaps},
                {"bulk", bulk},
                {"replace", replace}};
    if (open_heaps() != 0) {
        (void)fputs("heap_pairs: no heaps; preload libweir or mimalloc 3\n", stderr);
        return 2;
    }
    uint64_t seed = 1;
    for (size_t i = 0; i < SIZES; i++) {
        seed = seed * 6364136223846793005 + 1442695040888963407;
        sizes[i] = (uint16_t)(16 + (seed >> 33) % 241);
        slots[i] = (uint16_t)(seed >> 48);
    }
    for (size_t i = 0; i < sizeof rows / sizeof *rows; i++) {
        time_for(rows[i].step, 1e8);
        printf("%-12s %6.2f ns\n", rows[i].name, time_for(rows[i].step, 5e8));
    }
    return 0;
}
