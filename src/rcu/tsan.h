/* For services that run under ThreadSanitizer with an ordinary libweir-rcu, whose atomics it cannot
 * see. These repeat the two orderings that carry a block from its retirement to its free. Where
 * weir itself is instrumented they do nothing, so that only the real orderings count. */
#pragma once

#include "platform/atomic.h"

#if WEIR_TSAN
#define tell_tsan_release(word) ((void)0)
#define tell_tsan_acquire(word) ((void)0)
#else
/* NULL unless the program has ThreadSanitizer's runtime. */
static void tsan_release(void *address) __attribute__((weakref("__tsan_release")));
static void tsan_acquire(void *address) __attribute__((weakref("__tsan_acquire")));

static inline void tell_tsan_release(shared_word *word)
{
    if (unlikely(tsan_release)) tsan_release(word);
}

static inline void tell_tsan_acquire(shared_word *word)
{
    if (unlikely(tsan_acquire)) tsan_acquire(word);
}
#endif
