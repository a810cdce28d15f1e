/* The operations of atomic.h on Concurrency Kit. `order` is a constant, so the tests fold away. */
#pragma once

#include "platform/base.h"

/* ck_md.h describes the machine that built the package. In a cross build that may be x86, whose
 * memory model would turn every fence below into nothing. */
#include <ck_md.h>
#if !defined(__x86_64__)
#undef CK_MD_TSO
#undef CK_MD_PSO
#ifndef CK_MD_RMO
#define CK_MD_RMO
#endif
#endif
#include <ck_pr.h>

ALWAYS_INLINE void fence_before(int order)
{
    if (order != __ATOMIC_RELAXED && order != __ATOMIC_ACQUIRE) ck_pr_fence_release();
}

ALWAYS_INLINE void fence_after(int order)
{
    if (order == __ATOMIC_SEQ_CST) ck_pr_fence_atomic_load();
    if (order != __ATOMIC_RELAXED && order != __ATOMIC_RELEASE) ck_pr_fence_acquire();
}

/* On arm64 Concurrency Kit's fences are full barriers, and each malloc and free would pay for one.
 * The compiler has what it lacks: the load and the store that carry their own ordering. */
#if defined(__aarch64__)
enum { HAS_ORDERED_ACCESSES = true };
#else
enum { HAS_ORDERED_ACCESSES = false };
#endif

ALWAYS_INLINE uint64_t word_load(const uint64_t *word, int order)
{
    if (HAS_ORDERED_ACCESSES && order != __ATOMIC_RELAXED)
        return __atomic_load_n(word, __ATOMIC_SEQ_CST);
    uint64_t value = ck_pr_load_64(word);
    if (order != __ATOMIC_RELAXED) ck_pr_fence_acquire();
    return value;
}

/* An aligned load is atomic on both architectures, and every Concurrency Kit operation is a
 * compiler barrier that it cannot move across. ck_pr_load_64 would cost one more instruction. */
ALWAYS_INLINE uint64_t word_peek(const uint64_t *word)
{
    return *word;
}

ALWAYS_INLINE void word_store(uint64_t *word, uint64_t value, int order)
{
    if (HAS_ORDERED_ACCESSES && order != __ATOMIC_RELAXED) {
        __atomic_store_n(word, value, __ATOMIC_RELEASE);
        ck_pr_barrier(); /* for word_peek() */
        return;
    }
    fence_before(order);
    ck_pr_store_64(word, value);
}

#if defined(__aarch64__)
/* Concurrency Kit chooses between exclusive accesses and LSE as it is compiled. The compiler's
 * updates choose as they run (-moutline-atomics), and either kind carries its own ordering. */
#define UPDATE_(operation, ...) (ck_pr_barrier(), then_barrier(__atomic_##operation(__VA_ARGS__)))

/* Like Concurrency Kit's, even a relaxed update is a barrier to the compiler. */
ALWAYS_INLINE uint64_t then_barrier(uint64_t result)
{
    ck_pr_barrier();
    return result;
}

ALWAYS_INLINE bool word_cas(uint64_t *word, uint64_t *expected, uint64_t desired, int order)
{
    return UPDATE_(compare_exchange_n, word, expected, desired, false, order,
                   ORDER_ON_FAILURE(order));
}

ALWAYS_INLINE uint64_t word_swap(uint64_t *word, uint64_t value, int order)
{
    return UPDATE_(exchange_n, word, value, order);
}

ALWAYS_INLINE uint64_t word_add(uint64_t *word, uint64_t value, int order)
{
    return UPDATE_(fetch_add, word, value, order);
}

ALWAYS_INLINE uint64_t word_set(uint64_t *word, uint64_t value, int order)
{
    return UPDATE_(fetch_or, word, value, order);
}

ALWAYS_INLINE uint64_t word_keep(uint64_t *word, uint64_t value, int order)
{
    return UPDATE_(fetch_and, word, value, order);
}
#else
ALWAYS_INLINE bool word_cas(uint64_t *word, uint64_t *expected, uint64_t desired, int order)
{
    fence_before(order);
    bool swapped = ck_pr_cas_64_value(word, *expected, desired, expected);
    fence_after(order);
    return swapped;
}

ALWAYS_INLINE uint64_t word_swap(uint64_t *word, uint64_t value, int order)
{
    fence_before(order);
    uint64_t old = ck_pr_fas_64(word, value);
    fence_after(order);
    return old;
}

ALWAYS_INLINE uint64_t word_add(uint64_t *word, uint64_t value, int order)
{
    fence_before(order);
    uint64_t old = ck_pr_faa_64(word, value);
    fence_after(order);
    return old;
}

/* Concurrency Kit's OR and AND do not return the old value. A failed CAS means that another
 * thread's operation succeeded, and the result depends on the value alone, so ABA is harmless. */
ALWAYS_INLINE uint64_t word_set(uint64_t *word, uint64_t bits, int order)
{
    uint64_t old = ck_pr_load_64(word);
    while (!word_cas(word, &old, old | bits, order)) {
    }
    return old;
}

ALWAYS_INLINE uint64_t word_keep(uint64_t *word, uint64_t bits, int order)
{
    uint64_t old = ck_pr_load_64(word);
    while (!word_cas(word, &old, old & bits, order)) {
    }
    return old;
}
#endif

/* No lock prefix and no exclusive access, nor xadd: each would cost as much as the rest of a call.
 */
ALWAYS_INLINE uint64_t word_mark(uint64_t *word)
{
#if defined(__x86_64__)
    /* As an output, the operand would cost gcc an instruction. The clobber covers the write. */
    uint64_t marked;
    __asm__ volatile("subq %2, %1; movq %1, %0" : "=r"(marked) : "m"(*word), "i"(MARK) : "memory");
    return marked;
#else
    uint32_t *halves = (uint32_t *)word, upper = ck_pr_load_32(&halves[1]) - 1;
    ck_pr_store_32(&halves[1], upper);
    return (uint64_t)upper << 32 | ck_pr_load_32(&halves[0]);
#endif
}
