/* What every layer uses: compiler hints, units, rounding and assertions.
 *
 * Names that are visible to the linker start with wr_, so that libweir.a cannot collide with a
 * program's own. */
#pragma once

#include <stdalign.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <weir/weir.h>

#ifndef WEIR_SEAM
#define WEIR_SEAM 0
#endif
#ifndef WEIR_CHECKED
#define WEIR_CHECKED 0
#endif
#ifndef WEIR_TINY
#define WEIR_TINY 0
#endif

/* See check/sanitizer.h. weir's own tests and instrumented builds are there for the real heap. */
#if WEIR_SEAM || defined(WEIR_INSTRUMENTED)
#define WEIR_DIVERTS 0
#else
#define WEIR_DIVERTS 1
#endif

#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)
#define ALWAYS_INLINE static inline __attribute__((always_inline))
#define NOINLINE __attribute__((noinline))

/* Makes the compiler forget what it knows about a variable, at no cost. The fast paths use it where
 * gcc would otherwise spend an instruction; `scripts/bench --rows instructions` shows the effect.
 */
#define HIDE_VALUE(variable) __asm__ volatile("" : "+r"(variable))

/* Keeps the accesses before it and after it in order, as a signal handler sees them. */
#define SIGNAL_FENCE() __asm__ volatile("" : : : "memory")

/* On the declaration of a variable, so that other files reach it without the GOT. */
#define HIDDEN __attribute__((visibility("hidden")))

/* In a static program, first to start and last to finish: lower priorities are reserved. */
#define EARLY_CONSTRUCTOR __attribute__((constructor(101)))
#define LATE_DESTRUCTOR __attribute__((destructor(101)))

/* Initial-exec: any other model may call malloc on a thread's first access. */
#define THREAD_LOCAL __thread __attribute__((tls_model("initial-exec")))

/* Starts a member or variable on a cache line of its own. */
#define OWN_LINE alignas(WEIR_DESTRUCTIVE_INTERFERENCE_SIZE)
#define FILLS_WHOLE_LINES(type)                                             \
    _Static_assert(alignof(type) % WEIR_DESTRUCTIVE_INTERFERENCE_SIZE == 0, \
                   #type " must not share a cache line with its neighbours")

_Static_assert(WEIR_CONSTRUCTIVE_INTERFERENCE_SIZE >= alignof(max_align_t) &&
                   WEIR_DESTRUCTIVE_INTERFERENCE_SIZE >= WEIR_CONSTRUCTIVE_INTERFERENCE_SIZE,
               "the interference sizes must be usable as alignments of any object");

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define GIB ((size_t)1 << 30)
#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

/* A tuning constant's value, and the one that makes rare paths common in tests. */
#define TUNED(normal, tiny) (WEIR_TINY * (tiny) + !WEIR_TINY * (normal))

/* An internal invariant, checked in the builds that tests use. */
#define ASSERT(condition) \
    (WEIR_SEAM && !(condition) ? wr_assertion_failed(__FILE__, __LINE__, #condition) : (void)0)
_Noreturn void wr_assertion_failed(const char *file, int line, const char *condition);

static inline size_t min_size(size_t a, size_t b)
{
    return a < b ? a : b;
}

static inline size_t max_size(size_t a, size_t b)
{
    return a > b ? a : b;
}

static inline size_t clamp_size(size_t value, size_t low, size_t high)
{
    return min_size(max_size(value, low), high);
}

/* SIZE_MAX if the product overflows, which no allocation can satisfy. */
static inline size_t saturated_product(size_t a, size_t b)
{
    size_t product;
    return __builtin_mul_overflow(a, b, &product) ? SIZE_MAX : product;
}

static inline bool is_power_of_two(size_t value)
{
    return value != 0 && (value & (value - 1)) == 0;
}

/* `unit` is a power of two. */
static inline size_t round_down(size_t value, size_t unit)
{
    return value & ~(unit - 1);
}

static inline size_t round_up(size_t value, size_t unit)
{
    return round_down(value + unit - 1, unit);
}

/* `bits` is not zero. */
static inline unsigned lowest_bit(uint64_t bits)
{
    return (unsigned)__builtin_ctzll(bits);
}

static inline unsigned highest_bit(uint64_t bits)
{
    return 63 ^ (unsigned)__builtin_clzll(bits);
}

/* Spelled out because, without -mpopcnt, the builtin is a call into libgcc. */
static inline unsigned count_bits(uint64_t bits)
{
    bits -= (bits >> 1) & 0x5555555555555555;
    bits = (bits & 0x3333333333333333) + ((bits >> 2) & 0x3333333333333333);
    return (unsigned)((((bits + (bits >> 4)) & 0x0f0f0f0f0f0f0f0f) * 0x0101010101010101) >> 56);
}

/* `count` set bits from `first` up; `count` is 1 to 64. */
static inline uint64_t bit_range(size_t first, size_t count)
{
    return (UINT64_MAX >> ((64 - count) & 63)) << first;
}
