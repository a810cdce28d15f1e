/* calloc, realloc and aligned blocks. */
#include "harness/support.h"
#include "workloads/workloads.h"

static struct mix mix;

typedef void *make_block(size_t size, struct random *random);

/* Times `count` replacements among `live` blocks that `make` allocates. */
static inline void replace_blocks(struct bench *bench, size_t live, size_t count, make_block *make)
{
    struct random random = random_seeded(5);
    void **blocks = table_create(live, sizeof(*blocks));
    bench_start(bench);
    for (size_t i = 0; i < live; i++) blocks[i] = make(mix_draw(&mix, &random), &random);
    for (size_t i = 0; i < count; i++) {
        void **slot = &blocks[random_below(&random, live)];
        block_free(*slot);
        *slot = make(mix_draw(&mix, &random), &random);
    }
    for (size_t i = 0; i < live; i++) block_free(blocks[i]);
    bench_stop(bench, live + count);
    table_destroy(blocks, live, sizeof(*blocks));
}

static void *make_zeroed(size_t size, struct random *random)
{
    char *block = required(calloc(1, size));
    if (block[0] | block[random_below(random, size)]) fail("calloc gave a block that is not zero");
    return block_touch(block, size);
}

static void calloc_small(struct bench *bench, size_t count)
{
    mix_skewed(&mix);
    replace_blocks(bench, 4000, bench_work(count), make_zeroed);
}

static void calloc_large(struct bench *bench, size_t count)
{
    mix_logarithmic(&mix, 16 * KIB, 2 * MIB);
    replace_blocks(bench, 16, bench_work(count), make_zeroed);
}

/* Mostly vectors and cache lines, sometimes sectors and pages. */
static void *make_aligned(size_t size, struct random *random)
{
    static const size_t alignments[] = {32, 32, 64, 64, 64, 64, 64, 128, 128, 256, 512, 4096};
    size_t alignment = alignments[random_below(random, sizeof(alignments) / sizeof(*alignments))];
    void *block = NULL;
    if (posix_memalign(&block, alignment, size) != 0) fail("out of memory");
    if ((uintptr_t)block & (alignment - 1)) fail("posix_memalign gave a misaligned block");
    return block_touch(block, size);
}

static void aligned(struct bench *bench, size_t count)
{
    mix_logarithmic(&mix, 32, 4 * KIB);
    replace_blocks(bench, 2000, bench_work(count), make_aligned);
}

struct buffer {
    char *bytes;
    size_t size, final_size;
};

/* Grows `live` buffers in random turns until each reaches a size from the mix, and then starts it
 * again. A step adds up to 64 bytes, and also half of the size if `geometric`. */
static void grow_buffers(struct bench *bench, size_t live, size_t steps, bool geometric)
{
    struct random random = random_seeded(6);
    struct buffer *buffers = table_create(live, sizeof(*buffers));
    bench_start(bench);
    for (size_t step = 0; step < steps; step++) {
        struct buffer *buffer = &buffers[random_below(&random, live)];
        if (buffer->size >= buffer->final_size) {
            free(buffer->bytes);
            *buffer = (struct buffer){.final_size = mix_draw(&mix, &random)};
        }
        size_t added = 1 + random_below(&random, 64) + (geometric ? buffer->size / 2 : 0);
        char *bytes = required(realloc(buffer->bytes, buffer->size + added));
        if (buffer->size > 0 && bytes[buffer->size - 1] != 'x') fail("realloc lost the contents");
        escape(memset(bytes + buffer->size, 'x', added));
        buffer->bytes = bytes;
        buffer->size += added;
    }
    for (size_t i = 0; i < live; i++) free(buffers[i].bytes);
    bench_stop(bench, steps);
    table_destroy(buffers, live, sizeof(*buffers));
}

static void realloc_strings(struct bench *bench, size_t steps)
{
    mix_logarithmic(&mix, 64, 16 * KIB);
    grow_buffers(bench, 200, bench_work(steps), false);
}

static void realloc_vectors(struct bench *bench, size_t steps)
{
    mix_logarithmic(&mix, 4 * KIB, 8 * MIB);
    grow_buffers(bench, 8, bench_work(steps), true);
}

const struct workload call_workloads[] = {
    {"calloc/small", calloc_small, 1200000, "replace 4,000 zeroed blocks of skewed sizes"},
    {"calloc/large", calloc_large, 1000, "replace 16 zeroed blocks of 16 KiB to 2 MiB"},
    {"realloc/strings", realloc_strings, 1200000,
     "200 strings grow to 16 KiB or less by 1 to 64 B"},
    {"realloc/vectors", realloc_vectors, 3500, "8 vectors grow by halves, to 8 MiB or less"},
    {"aligned/mixed", aligned, 1000000, "replace 2,000 blocks aligned to 32 to 4,096 bytes"},
    {0},
};
