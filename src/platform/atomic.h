/* All of weir's atomic operations. Each names its ordering:
 *
 *   shared_load(&word, relaxed | acquire | seq_cst)
 *   shared_store(&word, value, relaxed | release)
 *   shared_cas(&word, &expected, desired, ORDER)    true if it swapped; else updates `expected`
 *   shared_swap, shared_add, shared_sub, shared_or, shared_and (&word, value, ORDER)
 *                                                   return the old value
 *
 * ORDER is relaxed, acquire, release, acq_rel or seq_cst. A CAS that fails still acquires. seq_cst
 * serves one pattern: each of two threads modifies one word and then loads the other's, and one of
 * them must see the other's change. There, both the modification and the load say seq_cst.
 *
 * Normal builds use Concurrency Kit. ThreadSanitizer cannot see its inline assembly, so there the
 * same operations are the compiler's, with the same orderings. On arm64 most of them are too. */
#pragma once

#include "platform/seam.h"

/* A word that several threads use at once. Pointers are stored as integers. */
typedef struct {
    uint64_t raw;
} shared_word;

#if defined(__SANITIZE_THREAD__)
#define WEIR_TSAN 1
#elif defined(__has_feature)
#if __has_feature(thread_sanitizer)
#define WEIR_TSAN 1
#endif
#endif
#ifndef WEIR_TSAN
#define WEIR_TSAN 0
#endif

/* For shared_mark(): an immediate operand on x86, and the upper half of the word on arm64. */
#if defined(__x86_64__)
#define MARK ((int64_t)1 << 24)
#else
#define MARK ((int64_t)1 << 32)
#endif

#define ORDER_ON_FAILURE(order)                       \
    ((order) == __ATOMIC_RELEASE   ? __ATOMIC_RELAXED \
     : (order) == __ATOMIC_ACQ_REL ? __ATOMIC_ACQUIRE \
                                   : (order))

#if WEIR_TSAN
#include "platform/atomic_tsan.h"
#else
#include "platform/atomic_ck.h"
#endif

#define ORDER_relaxed __ATOMIC_RELAXED
#define ORDER_acquire __ATOMIC_ACQUIRE
#define ORDER_release __ATOMIC_RELEASE
#define ORDER_acq_rel __ATOMIC_ACQ_REL
#define ORDER_seq_cst __ATOMIC_SEQ_CST

#define SHARED_OPERATION(kind, name, word, ...) \
    (SEAM_ATOMIC(kind, #name, word), word_##name(&(word)->raw, __VA_ARGS__))

#define shared_load(word, order) SHARED_OPERATION(SITE_LOAD, load, word, ORDER_##order)
#define shared_store(word, value, order) \
    SHARED_OPERATION(SITE_STORE, store, word, value, ORDER_##order)
#define shared_cas(word, expected, desired, order) \
    SHARED_OPERATION(SITE_RMW, cas, word, expected, desired, ORDER_##order)
#define shared_swap(word, value, order) SHARED_OPERATION(SITE_RMW, swap, word, value, ORDER_##order)
#define shared_add(word, value, order) SHARED_OPERATION(SITE_RMW, add, word, value, ORDER_##order)
#define shared_sub(word, value, order) shared_add(word, -(uint64_t)(value), order)
#define shared_or(word, bits, order) SHARED_OPERATION(SITE_RMW, set, word, bits, ORDER_##order)
#define shared_and(word, bits, order) SHARED_OPERATION(SITE_RMW, keep, word, bits, ORDER_##order)

/* A relaxed load for the fast paths, which the compiler may fold into the one instruction that
 * uses the value. It stays after the thread's previous atomic operation. */
#define shared_peek(word) (SEAM_ATOMIC(SITE_LOAD, "peek", word), word_peek(&(word)->raw))

/* Takes MARK from a word that only this thread writes, and gives the result. Relaxed. A signal
 * handler sees the word before or after; if before, what it leaves there is what counts. It may
 * change only the bits below MARK. */
#define shared_mark(word) (SEAM_ATOMIC(SITE_STORE, "mark", word), word_mark(&(word)->raw))

/* Relaxed, for a byte. The load is as cheap as a plain one, and the seam sees neither. */
ALWAYS_INLINE uint8_t byte_peek(const uint8_t *byte)
{
    return WEIR_TSAN ? __atomic_load_n(byte, __ATOMIC_RELAXED) : *byte;
}

ALWAYS_INLINE void byte_store(uint8_t *byte, uint8_t value)
{
    __atomic_store_n(byte, value, __ATOMIC_RELAXED);
}
