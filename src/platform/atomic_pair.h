/* Two words that change together, on the double-width CAS that both architectures have. */
#pragma once

#include "platform/atomic.h"

typedef struct {
    alignas(16) uint64_t raw[2];
} shared_pair;

/* Acquire and release. True if it swapped; else updates `expected`, though on arm64 perhaps with
 * the halves of two different values. So only a CAS that succeeds counts as a read. */
#define shared_pair_cas(pair, expected, desired) \
    (SEAM_ATOMIC(SITE_RMW, "pair_cas", pair), pair_cas(pair, expected, desired))

#if WEIR_TSAN
/* Called by name: for 16 bytes, the compilers' builtins may go to libatomic instead. */
/* NOLINTNEXTLINE(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
bool __tsan_atomic128_compare_exchange_strong(volatile void *pair, void *expected,
                                              __uint128_t desired, int order, int order_on_failure);

ALWAYS_INLINE bool pair_cas(shared_pair *pair, shared_pair *expected, shared_pair desired)
{
    __uint128_t both;
    __builtin_memcpy(&both, &desired, sizeof both);
    return __tsan_atomic128_compare_exchange_strong(pair, expected, both, ORDER_acq_rel,
                                                    ORDER_acquire);
}
#else
ALWAYS_INLINE bool pair_cas(shared_pair *pair, shared_pair *expected, shared_pair desired)
{
    shared_pair compared = *expected;
    fence_before(ORDER_acq_rel);
    bool swapped = ck_pr_cas_64_2_value(pair->raw, compared.raw, desired.raw, expected->raw);
    fence_after(ORDER_acq_rel);
    return swapped;
}
#endif
