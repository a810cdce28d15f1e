/* How the C libraries differ: glibc from 2.28 on, and musl. Only this file and libc_features.h
 * ask which one it is. What a library lacks is made up for here, if it can be. */
#pragma once

#include "platform/base.h"
#include "platform/libc_features.h"
#include "platform/syscall.h"

#include <dlfcn.h>
#include <link.h>
#include <malloc.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>

/* ---- Declarations that its headers lack ---- */

#if !ANY_GLIBC_
extern Elf64_Dyn _DYNAMIC[];
#define M_MXFAST 1
struct mallinfo {
    int arena, ordblks, smblks, hblks, hblkhd, usmblks, fsmblks, uordblks, fordblks, keepcost;
};
struct mallinfo mallinfo(void);
void *pvalloc(size_t size);
int malloc_trim(size_t pad);
int mallopt(int parameter, int value);
void malloc_stats(void);
int malloc_info(int options, FILE *stream);
#endif

#if !GLIBC_FROM_(33)
struct mallinfo2 {
    size_t arena, ordblks, smblks, hblks, hblkhd, usmblks, fsmblks, uordblks, fordblks, keepcost;
};
struct mallinfo2 mallinfo2(void);
#endif

/* As glibc has it on both architectures: an old build may run on a new one. */
#ifndef DLFO_EH_SEGMENT_TYPE
struct dl_find_object {
    uint64_t dlfo_flags;
    void *dlfo_map_start, *dlfo_map_end, *dlfo_link_map, *dlfo_eh_frame;
    uint64_t reserved[7];
};
int _dl_find_object(void *address, struct dl_find_object *result);
#endif

/* ---- The dynamic linker ----
 *
 * LIBC_FILE    a part of the path of the file that has malloc
 * LIBC_LINKER  what dlopen() knows the dynamic linker by
 * libc_debug   gives the list of loaded objects; NULL in a static program
 * libc_is      whether the object with this soname, which may be "", and base is libc itself
 * libc_is_part whether it is one of the libraries that glibc merged into that in 2.34 */
#if ANY_GLIBC_
#include <gnu/lib-names.h>
#define LIBC_FILE LIBC_SO
#define LIBC_LINKER LD_SO

static inline const struct r_debug *libc_debug(void)
{
    return _r_debug.r_ldbase ? &_r_debug : NULL;
}

static inline bool libc_is(const char *soname, __attribute__((unused)) uintptr_t base)
{
    return strcmp(soname, LIBC_SO) == 0;
}

static inline bool libc_is_part(const char *soname)
{
    return strcmp(soname, LIBDL_SO) == 0 || strcmp(soname, LIBPTHREAD_SO) == 0;
}
#else
#define LIBC_FILE "/ld-musl-"
#define LIBC_LINKER "libc.so"

static inline const struct r_debug *libc_debug(void)
{
    extern __attribute__((weak)) struct r_debug *_dl_debug_addr;
    return &_dl_debug_addr ? _dl_debug_addr : NULL;
}

/* It is its own dynamic linker, and each distribution has another soname for it. */
static inline bool libc_is(__attribute__((unused)) const char *soname, uintptr_t base)
{
    return libc_debug() && base == libc_debug()->r_ldbase;
}

static inline bool libc_is_part(__attribute__((unused)) const char *soname)
{
    return false;
}
#endif

/* ---- Threads ---- */

/* In a static program weir's pthread_create() displaces libc's, which is left with the first name.
 * A reference to the second draws it out of the archive. */
#if GLIBC_FROM_(34)
#define LIBC_STATIC_CREATOR "__pthread_create"
#define LIBC_NEEDS_CREATOR timer_create
#elif ANY_GLIBC_
#define LIBC_STATIC_CREATOR "__pthread_create_2_1"
#define LIBC_NEEDS_CREATOR pthread_detach
#else
#define LIBC_STATIC_CREATOR "__pthread_create"
#define LIBC_NEEDS_CREATOR pthread_exit
#endif

/* The word that the kernel clears as a thread ends is that thread's id. In musl it is a lock. */
#define LIBC_TELLS_KERNEL_OF_ID ANY_GLIBC_

/* A thread's id is in the control block, at most this many 32-bit words from pthread_self(). */
enum { LIBC_ID_REACH = ANY_GLIBC_ ? 256 : 16 };

/* In musl the id is followed by errno and then by the thread's state, which is 2 for a joinable
 * one. So in a container's second process, the first of two such words is the id. */
enum { LIBC_ID_TO_STATE = ANY_GLIBC_ ? 0 : 2 };

/* On a thread-local variable, aligns each thread's pointer, which musl aligns only as far as such
 * variables ask. glibc goes further by itself, and may refuse a plug-in that asks. */
#define LIBC_ALIGNS_THREADS(bytes) alignas(ANY_GLIBC_ ? sizeof(uint64_t) : (bytes))

/* __builtin_thread_pointer(), which on x86 gcc has only from version 11 on. */
ALWAYS_INLINE uintptr_t thread_pointer(void)
{
#if defined(__x86_64__)
    uintptr_t pointer;
    __asm__("movq %%fs:0, %0" : "=r"(pointer));
    return pointer;
#else
    return (uintptr_t)__builtin_thread_pointer();
#endif
}

/* musl allows a stack of 2 KiB, and gives its own helpers 4. weir may trim as a thread ends, so it
 * wants glibc's minimum. Returns `given`, or a `copy` of it that has that much. */
static inline const pthread_attr_t *libc_with_least_stack(const pthread_attr_t *given,
                                                          pthread_attr_t *copy)
{
    enum { LEAST_BYTES = 16384 };
    size_t bytes;
    void *own;
    /* In musl the attributes are plain data, and getstack fails unless the caller has a stack. */
    if (ANY_GLIBC_ || !given || pthread_attr_getstack(given, &own, &bytes) == 0 ||
        pthread_attr_getstacksize(given, &bytes) != 0 || bytes >= LEAST_BYTES)
        return given;
    *copy = *given;
    pthread_attr_setstacksize(copy, LEAST_BYTES);
    return copy;
}

/* False if libc cannot start a thread on given CPUs. */
static inline bool libc_start_on_cpus(pthread_attr_t *attributes, size_t bytes,
                                      const cpu_set_t *cpus)
{
#if ANY_GLIBC_
    return pthread_attr_setaffinity_np(attributes, bytes, cpus) == 0;
#else
    return (void)attributes, (void)bytes, (void)cpus, false;
#endif
}

/* Calls `create` so that no signal handler ever runs on the new thread. */
static inline int libc_create_masked(__typeof__(pthread_create) *create, pthread_attr_t *attributes,
                                     void *(*routine)(void *), void *argument)
{
    pthread_t thread;
    sigset_t all;
    sigfillset(&all);
#if GLIBC_FROM_(32)
    int error = pthread_attr_setsigmask_np(attributes, &all);
    return error ? error : create(&thread, attributes, routine, argument);
#else
    /* pthread_sigmask() would unblock libc's own signals. musl's timers create their threads
     * through here in a static program, and count on those staying blocked. */
    uint64_t before = 0;
    int error = (int)-UNSEEN_CALL(rt_sigprocmask, SIG_BLOCK, &all, &before, sizeof before);
    if (error) return error;
    error = create(&thread, attributes, routine, argument);
    (void)UNSEEN_CALL(rt_sigprocmask, SIG_SETMASK, &before, NULL, sizeof before);
    return error;
#endif
}

/* If this thread calls exit(), runs `function` before any atexit() handler. musl has no way to. */
static inline void libc_as_exit_begins(void (*function)(void *))
{
#if ANY_GLIBC_
    /* glibc exports these for C++ and declares neither. */
    extern int __cxa_thread_atexit_impl(void (*destructor)(void *), void *argument, void *library);
    extern HIDDEN void *__dso_handle;
    __cxa_thread_atexit_impl(function, NULL, &__dso_handle);
#else
    (void)function;
#endif
}

/* ---- Errors ---- */

/* glibc's strerror() may lock and allocate in order to translate. */
static inline const char *libc_error_text(int error)
{
#if GLIBC_FROM_(32)
    return strerrordesc_np(error);
#elif ANY_GLIBC_
    extern const char *const _sys_errlist[];
    extern int _sys_nerr;
    return error >= 0 && error < _sys_nerr && _sys_errlist[error] ? _sys_errlist[error] : "error";
#else
    return strerror(error);
#endif
}
