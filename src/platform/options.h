/* The WEIR_* environment variables: one table, one parser. */
#pragma once

#include "platform/atomic.h"

enum option_id {
    OPTION_LIMIT,          /* bytes; 0 for none */
    OPTION_PURGE_DELAY,    /* milliseconds; PURGE_NEVER turns decay off */
    OPTION_BACKGROUND,     /* switch */
    OPTION_HUGE_PAGES,     /* switch */
    OPTION_STATS,          /* switch */
    OPTION_PROFILE,        /* a path, as a pointer to weir's own copy; 0 for none */
    OPTION_PROFILE_SIGNAL, /* a signal number; 0 for none */
    OPTION_COUNT
};

#define PURGE_NEVER UINT64_MAX

/* Each starts as its default. Written by wr_options_load() and wr_option_set(). */
extern HIDDEN shared_word wr_options[OPTION_COUNT];

/* Reads the environment, the first time that there is one. Never waits: a thread that finds
 * another one parsing goes on with the defaults. Does not allocate or change errno. */
void wr_options_load(void);

static inline uint64_t option(enum option_id id)
{
    return shared_load(&wr_options[id], relaxed);
}

/* Overrides the environment, and returns the previous value. */
uint64_t wr_option_set(enum option_id id, uint64_t value);
