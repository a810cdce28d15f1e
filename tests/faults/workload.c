#include "faults/workload.h"

#include "support/test.h"

#include <errno.h>
#include <weir/weir.h>

enum { SMALL_BLOCKS = 320, MAX_THREADS = 8, STAMPS = 4, UNTOUCHED_ERRNO = EDOM };

struct held {
    unsigned char *start;
    size_t size;
    unsigned char stamp;
};

struct run {
    size_t failures;
    unsigned stamps;
};

/* A few bytes of each block, the first and the last among them, so that big blocks are cheap. */
static unsigned char *stamp_at(const struct held *block, size_t index)
{
    return block->start + (block->size - 1) * index / (STAMPS - 1);
}

static void expect_stamps(const struct held *block, size_t up_to)
{
    for (size_t i = 0; block->start && i < STAMPS; i++)
        REQUIRE(stamp_at(block, i) >= block->start + up_to || *stamp_at(block, i) == block->stamp);
}

static struct held adopt(struct run *run, void *start, size_t size)
{
    struct held block = {start, size, (unsigned char)(run->stamps++ % 255 + 1)};
    REQUIRE(start || errno == ENOMEM);
    run->failures += !start;
    errno = UNTOUCHED_ERRNO;
    for (size_t i = 0; start && i < STAMPS; i++) *stamp_at(&block, i) = block.stamp;
    return block;
}

static void release(struct held block)
{
    expect_stamps(&block, block.size);
    errno = UNTOUCHED_ERRNO;
    weir_free(block.start);
    REQUIRE(errno == UNTOUCHED_ERRNO);
}

static void small_blocks(struct run *run)
{
    struct held blocks[SMALL_BLOCKS];
    for (size_t i = 0; i < SMALL_BLOCKS; i++) {
        size_t size = i % 4 ? 48 : (size_t)24 << i / 4 % 10;
        blocks[i] = adopt(run, weir_malloc(size), size);
    }
    for (size_t i = 0; i < SMALL_BLOCKS; i++)
        if (i % 64) release(blocks[i]);
    weir_trim();
    for (size_t i = 0; i < SMALL_BLOCKS; i += 64) release(blocks[i]);
}

/* The second calloc is likely to get the first one's tiles, after a purge that may have failed. */
static void zeroed_blocks(struct run *run, size_t size)
{
    for (int round = 0; round < 2; round++) {
        struct held zeros = {weir_calloc(1, size), size, 0};
        expect_stamps(&zeros, size);
        release(adopt(run, zeros.start, size));
        weir_trim();
    }
}

/* A big alignment makes even a modest block a mapping of its own, which is resized with mremap. */
static void resized_block(struct run *run, size_t alignment)
{
    const size_t sizes[] = {600 * KIB, 900 * KIB, 3 * MIB, 530 * KIB, 40 * KIB, 100};
    struct held block = adopt(run, weir_aligned_alloc(alignment, 5000), 5000);
    REQUIRE((uintptr_t)block.start % alignment == 0);
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) {
        unsigned char *start = weir_realloc(block.start, sizes[i]);
        if (start && block.start) block.start = start;
        expect_stamps(&block, start ? sizes[i] : block.size);
        struct held resized = adopt(run, start, sizes[i]);
        if (start) block = resized;
    }
    release(block);
}

/* Enough for a second region; then sizes that make weir keep a giant mapping and fit it to another.
 */
static void big_blocks(struct run *run)
{
    struct held blocks[3];
    for (size_t i = 0; i < 3; i++) blocks[i] = adopt(run, weir_malloc(7 * MIB), 7 * MIB);
    for (size_t i = 0; i < 3; i++) release(blocks[i]);
    for (size_t size = 66 * MIB; size <= 74 * MIB; size += 4 * MIB)
        release(adopt(run, weir_malloc(size), size));
}

size_t workload_run(void)
{
    struct run run = {0};
    small_blocks(&run);
    zeroed_blocks(&run, 20 * KIB);
    zeroed_blocks(&run, 600 * KIB);
    resized_block(&run, 256 * KIB);
    resized_block(&run, 8 * MIB);
    big_blocks(&run);
    return run.failures;
}

static void *run_in_thread(void *failures)
{
    *(size_t *)failures = workload_run();
    return NULL;
}

size_t workload_run_in_threads(size_t count, size_t stack_bytes)
{
    pthread_t threads[MAX_THREADS];
    size_t failures[MAX_THREADS], total = 0;
    pthread_attr_t attributes;
    REQUIRE(count <= MAX_THREADS && pthread_attr_init(&attributes) == 0);
    REQUIRE(stack_bytes == 0 || pthread_attr_setstacksize(&attributes, stack_bytes) == 0);
    for (size_t i = 0; i < count; i++)
        REQUIRE(pthread_create(&threads[i], &attributes, run_in_thread, &failures[i]) == 0);
    for (size_t i = 0; i < count; i++) {
        REQUIRE(pthread_join(threads[i], NULL) == 0);
        total += failures[i];
    }
    pthread_attr_destroy(&attributes);
    return total;
}

uint64_t statistic(const char *name)
{
    uint64_t value;
    REQUIRE(weir_stat(name, &value) == 0);
    return value;
}
