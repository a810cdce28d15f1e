/* Small mallocs and frees for callgrind, which the runner tells to count only in counted_pairs().
 * Prints the number of pairs. */
#include "harness/support.h"

#include <stdio.h>

enum { PAIRS = 100000, SIZES = 8 };

void counted_pairs(void);

static inline size_t size_of(size_t turn)
{
    return 16 + turn % SIZES * 16;
}

static inline void make_pairs(size_t count)
{
    for (size_t i = 0; i < count; i++) block_free(block_new(size_of(i)));
}

__attribute__((noinline)) void counted_pairs(void)
{
    make_pairs(PAIRS);
}

int main(void)
{
    /* With nothing else alive, some allocators would retire a page on every free. */
    void *neighbours[SIZES];
    for (size_t i = 0; i < SIZES; i++) neighbours[i] = block_new(size_of(i));
    make_pairs(PAIRS / 10); /* fills the caches */
    counted_pairs();
    for (size_t i = 0; i < SIZES; i++) block_free(neighbours[i]);
    printf("%d\n", PAIRS);
    return 0;
}
