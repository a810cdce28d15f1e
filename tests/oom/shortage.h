/* A heap with room for one big block, which a test holds as ballast: so asking for another fails
 * until a handler drops the first. */
#pragma once

#include "platform/base.h"

#include <stdatomic.h>

#define SHORTAGE_LIMIT (64 * MIB)
#define BIG_BYTES (40 * MIB)

static void *_Atomic ballast;
static atomic_int handler_calls;

static inline void drop_ballast(void)
{
    weir_free(atomic_exchange(&ballast, NULL));
}

static inline void set_handler(weir_oom_action (*function)(size_t, size_t, void *), void *context)
{
    (void)weir_set_oom_handler((weir_oom_handler){function, context});
}

static inline bool big_block_fits(void)
{
    void *block = weir_malloc(BIG_BYTES);
    bool fits = block != NULL;
    weir_free(block);
    return fits;
}

static inline weir_oom_action drop_and_retry(size_t size, size_t alignment, void *context)
{
    (void)size, (void)alignment, (void)context;
    handler_calls++;
    drop_ballast();
    return WEIR_OOM_RETRY;
}

/* cmocka's setup and teardown. */
static inline int begin_shortage(void **state)
{
    (void)state;
    (void)weir_set_limit(SHORTAGE_LIMIT);
    handler_calls = 0;
    ballast = weir_malloc(BIG_BYTES);
    return ballast ? 0 : -1;
}

static inline int end_shortage(void **state)
{
    (void)state;
    set_handler(NULL, NULL);
    drop_ballast();
    return 0;
}
