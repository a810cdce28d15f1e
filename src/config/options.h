/* The WEIR_* environment variables: one table, one parser. */
#pragma once

#include "platform/atomic.h"
#include "platform/text.h"

enum option_id {
    OPTION_LIMIT,          /* bytes; 0 for none */
    OPTION_PURGE_DELAY,    /* milliseconds; PURGE_NEVER turns decay off */
    OPTION_BACKGROUND,     /* switch */
    OPTION_HUGE_PAGES,     /* switch */
    OPTION_STATS,          /* switch */
    OPTION_PROFILE,        /* a path, as a pointer to weir's own copy; 0 for none */
    OPTION_PROFILE_SIGNAL, /* a signal number; 0 for none */
    OPTION_GUARD,          /* one allocation in how many is guarded, or GUARD_ON; 0 for none */
    OPTION_COUNT
};

/* The default rate, which also gives way to a budget of time. */
#define GUARD_ON UINT64_MAX

#define PURGE_NEVER UINT64_MAX

/* About 35 years, so that callers can add the delay to a time. */
#define MAX_PURGE_DELAY_MS (((uint64_t)1 << 40) - 1)

struct option_row {
    const char *name;
    uint64_t initial;
    const char *initial_text;
    bool (*parse)(struct text text, uint64_t *value); /* `text` is trimmed and not empty */
    const char *accepts;
};

/* A test holds docs/options.md to this. */
extern HIDDEN const struct option_row wr_option_table[OPTION_COUNT];

/* Each starts as its default. Written by wr_options_load() and wr_option_set(). */
extern HIDDEN shared_word wr_options[OPTION_COUNT];

/* Reads the environment, the first time that there is one. Never waits: a thread that finds
 * another one parsing goes on with the defaults. Does not allocate or change errno. */
void wr_options_load(void);

static inline uint64_t option(enum option_id id)
{
    return shared_load(&wr_options[id], relaxed);
}

/* The value of a path option, or NULL. Acquire: pairs with the release in load_value(). */
static inline const char *option_path(enum option_id id)
{
    return (const char *)(uintptr_t)shared_load(&wr_options[id], acquire);
}

/* Overrides the environment, and returns the previous value. */
uint64_t wr_option_set(enum option_id id, uint64_t value);
