/* What tests use and glibc 2.28 or musl lacks. */
#pragma once

#include "platform/libc.h"

#include <sys/auxv.h>
#include <sys/syscall.h>
#include <unistd.h>

#if !ANY_GLIBC_
#define M_TRIM_THRESHOLD (-1)
#define M_ARENA_MAX (-8)
/* For a program that gets them only from a preloaded weir. */
#pragma weak malloc_trim
#pragma weak malloc_stats
#pragma weak malloc_info
#endif

/* musl's pthread_exit() and cancellation do not. */
#define LIBC_UNWINDS_THREADS ANY_GLIBC_

#ifndef AT_MINSIGSTKSZ
#define AT_MINSIGSTKSZ 51
#endif

static inline size_t least_signal_stack(void)
{
#ifdef _SC_MINSIGSTKSZ
    return (size_t)sysconf(_SC_MINSIGSTKSZ);
#else
    return max_size(getauxval(AT_MINSIGSTKSZ), MINSIGSTKSZ);
#endif
}

/* From Linux 5.3. */
#ifndef SYS_clone3
#define SYS_clone3 435
#endif

#if ANY_GLIBC_ && !GLIBC_FROM_(30)
#define gettid() ((pid_t)syscall(SYS_gettid))
#define tgkill(process, thread, number) syscall(SYS_tgkill, process, thread, number)
#endif

#if ANY_GLIBC_ && !GLIBC_FROM_(34)
/* Unlike the later one of glibc, it leaves the parent's thread id in the control block. */
static inline pid_t _Fork(void)
{
    return (pid_t)syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0);
}
#endif

/* musl leaves these to its pthread functions, and fails them. */
#if !ANY_GLIBC_
#include <sched.h>
#define sched_setscheduler(...) syscall(SYS_sched_setscheduler, __VA_ARGS__)
#define sched_getscheduler(thread) syscall(SYS_sched_getscheduler, thread)
#define tgkill(process, thread, number) syscall(SYS_tgkill, process, thread, number)
#endif

/* The section of a function that is to run before weir's constructors. musl has no .preinit_array,
 * so there it comes after those of a shared weir, and gets no arguments. */
#if ANY_GLIBC_
#define BEFORE_CONSTRUCTORS __attribute__((used, section(".preinit_array")))
#else
#define BEFORE_CONSTRUCTORS __attribute__((used, section(".init_array.00100")))
#endif
