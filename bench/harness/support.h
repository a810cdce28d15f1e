/* What the workloads share: random numbers, size mixes, checked blocks and threads. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define GIB ((size_t)1 << 30)

/* No machine that weir runs on has smaller pages. */
enum { TOUCH_STRIDE = 4096 };

/* Prints the message and exits with status 1. */
_Noreturn void fail(const char *message);

/* Zeroed, resident memory for the harness's own tables, from the kernel: it must be the same
 * whichever allocator is measured. */
void *table_create(size_t count, size_t size);
void table_destroy(void *table, size_t count, size_t size);

uint64_t now_ns(void);

/* This process's RSS. */
size_t resident_bytes(void);

/* ---- Random numbers ---- */

struct random {
    uint64_t state;
};

struct random random_seeded(size_t seed);

/* A linear congruential step with Knuth's constants: a few cycles, and its high half is good. */
static inline uint32_t random_next(struct random *random)
{
    random->state = random->state * 6364136223846793005U + 1442695040888963407U;
    return (uint32_t)(random->state >> 32);
}

/* `bound` is at most 2^32. */
static inline size_t random_below(struct random *random, size_t bound)
{
    return (random_next(random) * (uint64_t)bound) >> 32;
}

/* ---- Sizes ---- */

enum { MIX_ENTRIES = 2048 };

/* A distribution of sizes, tabulated so that a draw costs little beside a malloc. */
struct mix {
    uint32_t sizes[MIX_ENTRIES];
    size_t mean;
};

/* Every doubling between `low` and `high` is equally likely. */
void mix_logarithmic(struct mix *mix, size_t low, size_t high);

/* 8 bytes to 16 KiB with a long tail: half are under 50 bytes, and 2% over 1 KiB. */
void mix_skewed(struct mix *mix);

static inline size_t mix_draw(const struct mix *mix, struct random *random)
{
    return mix->sizes[random_below(random, MIX_ENTRIES)];
}

/* ---- Blocks ----
 * A block is at least 8 bytes. Its first word is a stamp that block_free() reads and checks, as a
 * destructor would read its object. */

/* Makes the compiler assume that the memory is read and written here. */
static inline void escape(const void *pointer)
{
    __asm__ volatile("" : : "r"(pointer) : "memory");
}

static inline void *required(void *block)
{
    if (__builtin_expect(!block, 0)) fail("out of memory");
    return block;
}

static inline void *block_stamp(void *block)
{
    *(uintptr_t *)block = ~(uintptr_t)block;
    escape(block);
    return block;
}

/* Writes to both ends of a block and to every page between them. */
static inline void *block_touch(void *block, size_t size)
{
    char *bytes = required(block);
    for (size_t offset = TOUCH_STRIDE; offset < size; offset += TOUCH_STRIDE) bytes[offset] = 1;
    bytes[size - 1] = 1;
    return block_stamp(block);
}

static inline void *block_new(size_t size)
{
    return block_touch(malloc(size), size);
}

static inline void *block_new_filled(size_t size)
{
    return block_stamp(memset(required(malloc(size)), 0x5a, size));
}

static inline void block_free(void *block)
{
    if (__builtin_expect(*(uintptr_t *)block != ~(uintptr_t)block, 0))
        fail("a live block was overwritten");
    free(block);
}

/* ---- Working sets ---- */

/* A fixed number of live blocks, used by one thread at a time. */
struct live_set {
    void **blocks;
    size_t count;
    const struct mix *mix;
    struct random random;
};

struct live_set live_set_create(size_t count, const struct mix *mix, size_t seed);
void live_set_destroy(struct live_set *set);

/* Frees a random block and allocates another of a random size, `times` times. */
void live_set_churn(struct live_set *set, size_t times);

/* ---- Threads ---- */

struct team;

/* Runs `body` on `count` new threads, numbered from 0. */
struct team *team_start(size_t count, void (*body)(size_t index, void *context), void *context);
void team_join(struct team *team);
