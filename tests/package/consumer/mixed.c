/* Passes blocks between weir's names, the C library's and another thread. weir aborts on a block
 * that is not its own, so two heaps would show. */
#include <malloc.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <weir/weir.h>

static void *volatile block;

static void *allocate(void *text)
{
    return strdup(text);
}

int main(void)
{
    pthread_t thread;
    void *copy;
    if (pthread_create(&thread, NULL, allocate, "text") || pthread_join(thread, &copy)) return 1;
    weir_free(copy);
    block = memalign(4096, 100);
    weir_free(block);
    block = weir_malloc(100);
    block = realloc(block, 1 << 20);
    if (malloc_usable_size(block) != weir_usable_size(block) || mallinfo2().arena == 0) return 1;
    free(block);
    malloc_trim(0);

    block = calloc(48, 1 << 20);
    puts(block ? "granted" : "refused");
    return 0;
}
