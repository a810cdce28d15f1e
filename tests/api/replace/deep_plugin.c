/* Shows its host which functions the dynamic linker gave it. */
#include "api/replace/deep_plugin.h"

#include <stdlib.h>

#define AS_DECLARATION(name) void bound_##name(void) __asm__(#name) __attribute__((weak));
MALLOC_INTERFACE(AS_DECLARATION)

#define AS_ADDRESS(name) (void *)bound_##name,
void *const plugin_bindings[] = {MALLOC_INTERFACE(AS_ADDRESS)};

void *plugin_first_block;

__attribute__((constructor)) static void start(void)
{
    plugin_first_block = malloc(100);
}

void *plugin_exchange(void *block)
{
    free(block);
    return malloc(100);
}

/* This pthread_create() is libc's own, so weir does not see the thread begin. */
int plugin_start(pthread_t *thread, void *block)
{
    return pthread_create(thread, NULL, plugin_exchange, block);
}

/* The host has one too. */
int whose_definition(void)
{
    return 'p';
}

int plugin_asks_whose(void)
{
    return whose_definition();
}
