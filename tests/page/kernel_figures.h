/* What the kernel says of this process, read without allocating. */
#pragma once

#include "support/test.h"

/* The number after `key` in a file. */
static inline size_t figure_in(const char *path, const char *key)
{
    char text[8192] = "";
    int file = open(path, O_RDONLY);
    REQUIRE(file >= 0 && read(file, text, sizeof text - 1) > 0);
    close(file);
    const char *found = strstr(text, key);
    REQUIRE(found);
    return strtoull(found + strlen(key), NULL, 10);
}

static inline size_t status_bytes(const char *key)
{
    return figure_in("/proc/self/status", key) * KIB;
}

static inline size_t rollup_bytes(const char *key)
{
    return figure_in("/proc/self/smaps_rollup", key) * KIB;
}
