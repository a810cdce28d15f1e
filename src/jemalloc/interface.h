/* The part of jemalloc 5.3's binary interface that libweir-jemalloc provides. Programs go on using
 * jemalloc's header; docs/man/weir-jemalloc.3 is the reference.
 *
 * The library has no heap. It reaches weir only through names that can be interposed, so it serves
 * whichever of libweir and libweir-checked comes first. */
#pragma once

#include "platform/base.h"

/* The fields of `flags`. The arena is stored plus one, so that 0 means none. */
enum {
    FLAGS_LOG_ALIGNMENT = 0x3f,
    FLAGS_ZERO = 0x40,
    FLAGS_CACHE = 0xfff00,
    FLAGS_ARENA_SHIFT = 20,
};

/* As many as those fields can name. */
enum { MAX_ARENAS = 4095, MAX_CACHES = 4094 };

/* An index in mallctl's names. */
enum { ALL_ARENAS = 4096 };

#define TEXT(number) #number
#define VERSION_OF(major, minor, patch) "5.3.0-weir-" TEXT(major) "." TEXT(minor) "." TEXT(patch)
#define INTERFACE_VERSION VERSION_OF(WEIR_VERSION_MAJOR, WEIR_VERSION_MINOR, WEIR_VERSION_PATCH)

WEIR_API_ void *mallocx(size_t size, int flags);
WEIR_API_ void *rallocx(void *block, size_t size, int flags);
WEIR_API_ size_t xallocx(void *block, size_t size, size_t extra, int flags);
WEIR_API_ size_t sallocx(const void *block, int flags);
WEIR_API_ void dallocx(void *block, int flags);
WEIR_API_ void sdallocx(void *block, size_t size, int flags);
WEIR_API_ size_t nallocx(size_t size, int flags);

WEIR_API_ int mallctl(const char *name, void *old, size_t *old_size, void *new, size_t new_size);
WEIR_API_ int mallctlnametomib(const char *name, size_t *mib, size_t *depth);
WEIR_API_ int mallctlbymib(const size_t *mib, size_t depth, void *old, size_t *old_size, void *new,
                           size_t new_size);

typedef void text_writer(void *context, const char *text);
WEIR_API_ void malloc_stats_print(text_writer *write, void *context, const char *letters);

/* A program may set or define these. */
WEIR_API_ extern text_writer *malloc_message;
WEIR_API_ extern const char *malloc_conf;
