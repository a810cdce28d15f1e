/* Short forms of mallctl(), and what else the tests of libweir-jemalloc share. */
#pragma once

#include "support/test.h"

#include <errno.h>
#include <jemalloc/jemalloc.h>

#define GET(name, variable) mallctl(name, &(variable), &(size_t){sizeof(variable)}, NULL, 0)
#define SET(name, type, value) mallctl(name, NULL, NULL, &(type){value}, sizeof(type))
#define ACT(name) mallctl(name, NULL, NULL, NULL, 0)

/* The result lasts until the thread's next call. */
static inline const char *of_arena(unsigned arena, const char *leaf)
{
    static __thread char name[64];
    snprintf(name, sizeof name, "arena.%u.%s", arena, leaf);
    return name;
}

static inline unsigned new_arena(void)
{
    unsigned arena;
    REQUIRE(GET("arenas.create", arena) == 0);
    return arena;
}

/* jemalloc's caches must hold nothing of an arena that is destroyed. */
static inline int in_arena(unsigned arena)
{
    return MALLOCX_ARENA(arena) | MALLOCX_TCACHE_NONE;
}

static inline size_t fresh_figure(const char *name)
{
    size_t bytes;
    REQUIRE(SET("epoch", uint64_t, 1) == 0 && GET(name, bytes) == 0);
    return bytes;
}

struct collected {
    char text[4 << 20];
    size_t length;
};

/* For malloc_stats_print(). */
static inline void collect(void *context, const char *text)
{
    struct collected *collected = context;
    REQUIRE(collected->length + strlen(text) < sizeof collected->text);
    collected->length =
        (size_t)(stpcpy(collected->text + collected->length, text) - collected->text);
}
