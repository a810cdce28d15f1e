/* The operations of atomic.h in the form that ThreadSanitizer understands. */
#pragma once

#include "platform/base.h"

#define word_load(word, order) __atomic_load_n(word, order)
#define word_peek(word) __atomic_load_n(word, __ATOMIC_RELAXED)
#define word_store(word, value, order) __atomic_store_n(word, value, order)
#define word_cas(word, expected, desired, order) \
    __atomic_compare_exchange_n(word, expected, desired, false, order, ORDER_ON_FAILURE(order))
#define word_swap(word, value, order) __atomic_exchange_n(word, value, order)
#define word_add(word, value, order) __atomic_fetch_add(word, value, order)
#define word_set(word, bits, order) __atomic_fetch_or(word, bits, order)
#define word_keep(word, bits, order) __atomic_fetch_and(word, bits, order)

/* What the owner reads under the mark must not be read before it. */
ALWAYS_INLINE uint64_t word_mark(uint64_t *word)
{
    uint64_t value = __atomic_sub_fetch(word, MARK, __ATOMIC_RELAXED);
    SIGNAL_FENCE();
    return value;
}
