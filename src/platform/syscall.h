/* System calls, made by weir itself. A program may wrap any function of libc, syscall() included,
 * and allocate in the wrapper. None of these changes errno or is a cancellation point. */
#pragma once

#include "platform/seam.h"

#include <errno.h>
#include <sys/syscall.h>

/* Gives the result, or the error negated. Takes up to six integers or pointers. */
#define SYSTEM_CALL(name, ...)                                   \
    __extension__({                                              \
        long injected = SEAM_ERROR(#name);                       \
        injected ? -injected : UNSEEN_CALL(name, ##__VA_ARGS__); \
    })

/* The same, but the test seam neither sees nor fails it. */
#define UNSEEN_CALL(name, ...) SIX_WORDS_(SYS_##name, ##__VA_ARGS__, 0, 0, 0, 0, 0, 0, 0)
#define SIX_WORDS_(number, a, b, c, d, e, f, ...) \
    enter_kernel(number, (long)(a), (long)(b), (long)(c), (long)(d), (long)(e), (long)(f))

/* For a call whose result may be an address. */
static inline bool call_failed(long result)
{
    return (unsigned long)result > -4096UL;
}

ALWAYS_INLINE long enter_kernel(long number, long a, long b, long c, long d, long e, long f)
{
#if defined(__x86_64__)
    register long r10 __asm__("r10") = d, r8 __asm__("r8") = e, r9 __asm__("r9") = f;
    __asm__ volatile("syscall"
                     : "+a"(number)
                     : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
                     : "rcx", "r11", "memory");
    return number;
#else
    register long x8 __asm__("x8") = number, x0 __asm__("x0") = a, x1 __asm__("x1") = b;
    register long x2 __asm__("x2") = c, x3 __asm__("x3") = d, x4 __asm__("x4") = e;
    register long x5 __asm__("x5") = f;
    __asm__ volatile("svc 0"
                     : "+r"(x0)
                     : "r"(x8), "r"(x1), "r"(x2), "r"(x3), "r"(x4), "r"(x5)
                     : "memory");
    return x0;
#endif
}
