/* glibc's allocator, which at exit prints how many times it was asked for memory. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

void *libc_malloc(size_t size) __asm__("__libc_malloc");
void *libc_calloc(size_t count, size_t size) __asm__("__libc_calloc");
void *libc_realloc(void *block, size_t size) __asm__("__libc_realloc");
void *libc_memalign(size_t alignment, size_t size) __asm__("__libc_memalign");

static _Atomic unsigned long calls;

void *malloc(size_t size)
{
    calls++;
    return libc_malloc(size);
}

void *calloc(size_t count, size_t size)
{
    calls++;
    return libc_calloc(count, size);
}

void *realloc(void *block, size_t size)
{
    calls++;
    return libc_realloc(block, size);
}

int posix_memalign(void **block, size_t alignment, size_t size)
{
    calls++;
    *block = libc_memalign(alignment, size);
    return *block ? 0 : ENOMEM;
}

__attribute__((destructor)) static void print_calls(void)
{
    dprintf(STDERR_FILENO, "calls %lu\n", (unsigned long)calls);
}
