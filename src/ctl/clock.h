/* The tool's own time. */
#pragma once

#include "platform/base.h"

#include <time.h>

static inline uint64_t clock_ms(clockid_t clock)
{
    struct timespec now = {0};
    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

static inline uint64_t now_ms(void)
{
    return clock_ms(CLOCK_MONOTONIC);
}

/* A signal cuts it short. */
static inline void sleep_ms(uint64_t ms)
{
    nanosleep(&(struct timespec){(time_t)(ms / 1000), (long)(ms % 1000) * 1000000}, NULL);
}
