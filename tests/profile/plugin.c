/* Allocates while the dynamic linker holds its lock, on the way in and on the way out. */
#include <stdlib.h>

static void *volatile block;

__attribute__((constructor)) static void load(void)
{
    block = malloc(1 << 20);
}

__attribute__((destructor)) static void unload(void)
{
    free(block);
    block = malloc(1 << 20);
    free(block);
}
