/* A program that knows nothing of weir, and makes the heap error that its arguments name:
 *
 *   subject ERROR SIZE [signal | sigaction | thread]
 *
 * It repeats the error, since a block lies against only one of its guards. */
#include <malloc.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define FRAME static __attribute__((noinline, used))

enum { ATTEMPTS = 1000000, HANDLED = 42 };

static const char *error;
static size_t size;

/* So that the compiler does not see the errors. */
static char *volatile block;

FRAME void make_block(void)
{
    block = malloc(size);
}

FRAME void drop_block(size_t offset)
{
    free(block + offset);
}

FRAME void read_block(size_t offset)
{
    (void)*(volatile char *)(block + offset);
}

FRAME void write_block(size_t offset)
{
    *(volatile char *)(block + offset) = 0;
}

FRAME void resize_block(void)
{
    void *volatile moved = realloc(block, size + 1);
    (void)moved;
}

static bool is(const char *name)
{
    return strcmp(error, name) == 0;
}

FRAME void make_error(void)
{
    make_block();
    if (is("read-after")) read_block(size);
    if (is("write-after")) write_block(size);
    if (is("read-before")) read_block(-1UL);
    if (is("write-before")) write_block(-1UL);
    if (is("free-inside")) drop_block(16);
    if (is("read-moved"))
        resize_block();
    else
        drop_block(0);
    if (is("read-freed") || is("read-moved")) read_block(3);
    if (is("write-freed")) write_block(3);
    if (is("free-twice")) drop_block(0);
    if (is("resize-freed")) resize_block();
}

static void *repeat(void *unused)
{
    for (int left = is("none") ? 100 : ATTEMPTS; left > 0; left--) make_error();
    return unused;
}

/* Prints how many allocations are guarded, which the usable size tells. */
static void count_samples(void)
{
    size_t samples = 0;
    for (size_t left = size; left > 0; left--) {
        block = malloc(17);
        samples += malloc_usable_size(block) == 17;
        free(block);
    }
    printf("%zu\n", samples);
}

static void leave(int number)
{
    _exit(number == SIGSEGV || number == SIGABRT ? HANDLED : 1);
}

int main(int count, char **words)
{
    if (count < 3) return 2;
    error = words[1];
    size = strtoul(words[2], NULL, 10);
    const char *extra = count > 3 ? words[3] : "";
    if (strcmp(extra, "signal") == 0) signal(SIGSEGV, leave);
    if (strcmp(extra, "sigaction") == 0) {
        sigaction(SIGSEGV, &(struct sigaction){.sa_handler = leave}, NULL);
        sigaction(SIGABRT, &(struct sigaction){.sa_handler = leave}, NULL);
    }
    pthread_t thread;
    if (is("count"))
        count_samples();
    else if (strcmp(extra, "thread") == 0)
        return pthread_create(&thread, NULL, repeat, NULL) || pthread_join(thread, NULL);
    else
        repeat(NULL);
    return 0;
}
