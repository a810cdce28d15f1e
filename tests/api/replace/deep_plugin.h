#pragma once

#include <pthread.h>

/* clang-format off */
#define MALLOC_INTERFACE(X)                                                                      \
    X(malloc) X(free) X(calloc) X(realloc) X(reallocarray) X(free_sized) X(free_aligned_sized)   \
    X(cfree) X(aligned_alloc) X(posix_memalign) X(memalign) X(valloc) X(pvalloc)                 \
    X(malloc_usable_size) X(malloc_trim) X(mallopt) X(mallinfo) X(mallinfo2) X(malloc_stats)     \
    X(malloc_info) X(__libc_malloc) X(__libc_free) X(__libc_calloc) X(__libc_realloc)            \
    X(__libc_reallocarray) X(__libc_memalign) X(__libc_valloc) X(__libc_pvalloc)                 \
    X(__libc_mallopt) X(__libc_mallinfo)
/* clang-format on */

void *plugin_exchange(void *block);
int plugin_start(pthread_t *thread, void *block);
int whose_definition(void);
int plugin_asks_whose(void);
