#include "harness/support.h"

#include <fcntl.h>
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

/* Small enough for a thousand threads, and too small to be given a huge page. */
#define STACK_BYTES (256 * KIB)

void fail(const char *message)
{
    fprintf(stderr, "benchmark failed: %s\n", message);
    _exit(1);
}

void *table_create(size_t count, size_t size)
{
    void *table = mmap(NULL, count * size, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
    if (table == MAP_FAILED) fail("cannot map a table");
    return table;
}

void table_destroy(void *table, size_t count, size_t size)
{
    munmap(table, count * size);
}

uint64_t now_ns(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (uint64_t)time.tv_sec * 1000000000 + (uint64_t)time.tv_nsec;
}

size_t resident_bytes(void)
{
    char text[128] = {0};
    int file = open("/proc/self/statm", O_RDONLY | O_CLOEXEC);
    if (file < 0 || read(file, text, sizeof(text) - 1) <= 0) fail("cannot read /proc/self/statm");
    close(file);
    return strtoul(text + strcspn(text, " "), NULL, 10) * (size_t)sysconf(_SC_PAGESIZE);
}

struct random random_seeded(size_t seed)
{
    /* Squared, so that the streams of neighbouring seeds are not in arithmetic progression. */
    uint64_t spread = (seed + 1) * 0x9e3779b97f4a7c15U;
    return (struct random){(spread >> 29) * spread};
}

static void mix_set_mean(struct mix *mix)
{
    size_t total = 0;
    for (size_t i = 0; i < MIX_ENTRIES; i++) total += mix->sizes[i];
    mix->mean = total / MIX_ENTRIES;
}

void mix_logarithmic(struct mix *mix, size_t low, size_t high)
{
    double range = (double)high / (double)low;
    for (size_t i = 0; i < MIX_ENTRIES; i++)
        mix->sizes[i] = (uint32_t)((double)low * pow(range, (double)i / (MIX_ENTRIES - 1)));
    mix_set_mean(mix);
}

/* A Lomax distribution of shape 1.2 and scale 50, moved up to 8 bytes and cut at 16 KiB. */
void mix_skewed(struct mix *mix)
{
    for (size_t i = 0; i < MIX_ENTRIES; i++) {
        double share_above = 1 - (double)i / MIX_ENTRIES;
        mix->sizes[i] = (uint32_t)fmin(8 + 50 * (pow(share_above, -1 / 1.2) - 1), 16 * KIB);
    }
    mix_set_mean(mix);
}

struct live_set live_set_create(size_t count, const struct mix *mix, size_t seed)
{
    struct live_set set = {table_create(count, sizeof(void *)), count, mix, random_seeded(seed)};
    for (size_t i = 0; i < count; i++) set.blocks[i] = block_new(mix_draw(mix, &set.random));
    return set;
}

void live_set_destroy(struct live_set *set)
{
    for (size_t i = 0; i < set->count; i++) block_free(set->blocks[i]);
    table_destroy(set->blocks, set->count, sizeof(void *));
}

void live_set_churn(struct live_set *set, size_t times)
{
    struct live_set own = *set; /* neighbouring sets may share a cache line */
    for (size_t i = 0; i < times; i++) {
        void **slot = &own.blocks[random_below(&own.random, own.count)];
        block_free(*slot);
        *slot = block_new(mix_draw(own.mix, &own.random));
    }
    *set = own;
}

struct member {
    pthread_t thread;
    struct team *team;
};

struct team {
    size_t count;
    void (*body)(size_t index, void *context);
    void *context;
    struct member members[];
};

static size_t team_bytes(size_t count)
{
    return sizeof(struct team) + count * sizeof(struct member);
}

static void *member_main(void *argument)
{
    struct member *member = argument;
    struct team *team = member->team;
    team->body((size_t)(member - team->members), team->context);
    return NULL;
}

struct team *team_start(size_t count, void (*body)(size_t index, void *context), void *context)
{
    struct team *team = table_create(1, team_bytes(count));
    *team = (struct team){count, body, context};
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    for (struct member *member = team->members; member < team->members + count; member++) {
        member->team = team;
        if (pthread_create(&member->thread, &attributes, member_main, member) != 0)
            fail("cannot start a thread");
    }
    pthread_attr_destroy(&attributes);
    return team;
}

void team_join(struct team *team)
{
    for (size_t i = 0; i < team->count; i++) pthread_join(team->members[i].thread, NULL);
    table_destroy(team, 1, team_bytes(team->count));
}
