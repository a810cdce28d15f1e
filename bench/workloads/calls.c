/* calloc, realloc and aligned blocks. */
#include "harness/steady.h"
#include "harness/support.h"
#include "workloads/workloads.h"

static struct mix mix;

typedef void *make_block(size_t size, struct random *random);

/* Times replacements among `live` blocks that `make` allocates. */
static inline void replace_blocks(struct bench *bench, size_t live, make_block *make)
{
    struct random random = random_seeded(5);
    void **blocks = table_create(live, sizeof(*blocks));
    for (size_t i = 0; i < live; i++) blocks[i] = make(mix_draw(&mix, &random), &random);
    struct steady steady = steady_begin(bench, (struct pace){.step = 1, .turnover = live});
    while (steady_next(&steady)) {
        for (size_t left = steady.steps; left > 0; left--) {
            void **slot = &blocks[random_below(&random, live)];
            block_free(*slot);
            *slot = make(mix_draw(&mix, &random), &random);
        }
    }
    for (size_t i = 0; i < live; i++) block_free(blocks[i]);
    table_destroy(blocks, live, sizeof(*blocks));
}

static void *make_zeroed(size_t size, struct random *random)
{
    char *block = required(calloc(1, size));
    if (block[0] | block[random_below(random, size)]) fail("calloc gave a block that is not zero");
    return block_touch(block, size);
}

static void calloc_small(struct bench *bench, size_t live)
{
    mix_skewed(&mix);
    replace_blocks(bench, live, make_zeroed);
}

static void calloc_large(struct bench *bench, size_t live)
{
    mix_logarithmic(&mix, 16 * KIB, 2 * MIB);
    replace_blocks(bench, live, make_zeroed);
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

static void aligned(struct bench *bench, size_t live)
{
    mix_logarithmic(&mix, 32, 4 * KIB);
    replace_blocks(bench, live, make_aligned);
}

struct buffer {
    char *bytes;
    size_t size, final_size;
};

/* Adds up to 64 bytes, and also half of the size if `geometric`. A buffer that has reached its
 * size from the mix starts again. */
static inline void grow_buffer(struct buffer *buffer, struct random *random, bool geometric)
{
    if (buffer->size >= buffer->final_size) {
        free(buffer->bytes);
        *buffer = (struct buffer){.final_size = mix_draw(&mix, random)};
    }
    size_t added = 1 + random_below(random, 64) + (geometric ? buffer->size / 2 : 0);
    char *bytes = required(realloc(buffer->bytes, buffer->size + added));
    if (buffer->size > 0 && bytes[buffer->size - 1] != 'x') fail("realloc lost the contents");
    escape(memset(bytes + buffer->size, 'x', added));
    buffer->bytes = bytes;
    buffer->size += added;
}

/* Grows `live` buffers in random turns. Each lives for about `lifetime` reallocs. */
static void grow_buffers(struct bench *bench, size_t live, size_t lifetime, bool geometric)
{
    struct random random = random_seeded(6);
    struct buffer *buffers = table_create(live, sizeof(*buffers));
    struct steady steady =
        steady_begin(bench, (struct pace){.step = 1, .turnover = live * lifetime});
    while (steady_next(&steady))
        for (size_t left = steady.steps; left > 0; left--)
            grow_buffer(&buffers[random_below(&random, live)], &random, geometric);
    for (size_t i = 0; i < live; i++) free(buffers[i].bytes);
    table_destroy(buffers, live, sizeof(*buffers));
}

static void realloc_strings(struct bench *bench, size_t live)
{
    mix_logarithmic(&mix, 64, 16 * KIB);
    grow_buffers(bench, live, 90, false);
}

static void realloc_vectors(struct bench *bench, size_t live)
{
    mix_logarithmic(&mix, 4 * KIB, 8 * MIB);
    grow_buffers(bench, live, 20, true);
}

const struct workload call_workloads[] = {
    {"calloc/small", calloc_small, 4000, "replace 4,000 zeroed blocks of skewed sizes"},
    {"calloc/large", calloc_large, 16, "replace 16 zeroed blocks of 16 KiB to 2 MiB"},
    {"realloc/strings", realloc_strings, 200, "200 strings grow to 16 KiB or less by 1 to 64 B"},
    {"realloc/vectors", realloc_vectors, 8, "8 vectors grow by halves, to 8 MiB or less"},
    {"aligned/mixed", aligned, 2000, "replace 2,000 blocks aligned to 32 to 4,096 bytes"},
    {0},
};
