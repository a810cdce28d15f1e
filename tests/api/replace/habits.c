/* Prints what each function of the malloc interface does with awkward arguments. The lines must be
 * the same on weir as on glibc. aligned_alloc() with a bad alignment is left out: glibc's releases
 * disagree. */
#include <errno.h>
#include <limits.h>
#include <malloc.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#define EACH(name, array) \
    for (const size_t *name = array; name < (array) + sizeof(array) / sizeof *(array); name++)

static const size_t sizes[] = {0,         1,           100,       1 << 20,         1 << 26,
                               1ul << 60, PTRDIFF_MAX, 1ul << 63, SIZE_MAX - 4096, SIZE_MAX};
static const size_t alignments[] = {
    0, 1, 3, 4, 8, 24, 64, 1 << 16, 1 << 23, 1ul << 62, 1ul << 63, (1ul << 63) + 1, SIZE_MAX};

/* glibc may leave the error of a system call behind when it succeeds in another way. */
static void show(const char *call, size_t first, size_t size, void *block)
{
    printf("%s %zu %zu: %s, errno %d\n", call, first, size, block ? "a block" : "NULL",
           block ? 0 : errno);
    free(block);
}

#define SHOW(call, first, size) (errno = 0, show(#call, first, size, call))

static void *resized(size_t count, size_t size)
{
    void *old = malloc(50);
    void *block = count == 1 ? realloc(old, size) : reallocarray(old, count, size);
    if (!block && count && size) free(old);
    return block;
}

static void *through_posix_memalign(size_t alignment, size_t size)
{
    void *block = NULL;
    int result = posix_memalign(&block, alignment, size), saved = errno;
    printf("returns %d; ", result);
    errno = saved;
    return block;
}

int main(void)
{
    EACH(size, sizes)
    {
        SHOW(malloc(*size), 0, *size);
        SHOW(realloc(NULL, *size), 0, *size);
        SHOW(valloc(*size), 0, *size);
        SHOW(pvalloc(*size), 0, *size);
        for (size_t count = 0; count < 4; count++) {
            SHOW(calloc(count, *size), count, *size);
            SHOW(resized(count, *size), count, *size);
        }
        EACH(alignment, alignments)
        {
            SHOW(memalign(*alignment, *size), *alignment, *size);
            SHOW(through_posix_memalign(*alignment, *size), *alignment, *size);
            if (__builtin_popcountl(*alignment) == 1)
                SHOW(aligned_alloc(*alignment, *size), *alignment, *size);
        }
    }
    printf("malloc_usable_size(NULL): %zu\n", malloc_usable_size(NULL));
    printf("malloc_info(1): %d\n", malloc_info(1, stdout));
    static const int values[] = {INT_MIN, -1, 0, 1, 160, 161, 1 << 20, INT_MAX};
    for (int parameter = -10; parameter <= 6; parameter++)
        for (size_t i = 0; i < sizeof values / sizeof *values; i++)
            printf("mallopt %d %d: %d\n", parameter, values[i], mallopt(parameter, values[i]));
    return 0;
}
