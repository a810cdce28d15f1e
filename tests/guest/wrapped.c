/* A program that wraps libc's functions as tracers do: each wrapper allocates until some wrapper
 * has got its block. After start-up, allocating and freeing must reach none of them. */
#include <dlfcn.h>
#include <pthread.h>
#include <stdlib.h>

static void *volatile records;
static _Thread_local const char *called;

static void *next(const char *name)
{
    if (!records) records = calloc(1, 200);
    called = name;
    return dlsym(RTLD_NEXT, name);
}

/* Each takes at most six words, and returns at most one. */
typedef long function(long, long, long, long, long, long);
#define WRAP(name)                                                   \
    function wrap_##name __asm__(#name);                             \
    long wrap_##name(long a, long b, long c, long d, long e, long f) \
    {                                                                \
        return ((function *)next(#name))(a, b, c, d, e, f);          \
    }

/* clang-format off */
WRAP(mmap) WRAP(munmap) WRAP(mremap) WRAP(madvise) WRAP(mprotect) WRAP(mincore)
WRAP(open) WRAP(openat) WRAP(read) WRAP(close) WRAP(syscall) WRAP(prctl)
WRAP(getpid) WRAP(gettid) WRAP(getrusage) WRAP(getrlimit) WRAP(sysinfo) WRAP(sysconf)
WRAP(getpagesize) WRAP(getauxval) WRAP(getenv) WRAP(secure_getenv)
WRAP(clock_gettime) WRAP(sched_getcpu) WRAP(sched_yield) WRAP(pthread_sigmask)
WRAP(pthread_key_create) WRAP(pthread_setspecific)
WRAP(memset) WRAP(memcpy) WRAP(memmove) WRAP(memcmp) WRAP(memchr)
WRAP(strlen) WRAP(strcmp) WRAP(strncmp) WRAP(strstr)

static void *use_every_tier(void *unused)
/* clang-format on */
{
    static _Thread_local void *blocks[300];
    called = unused;
    for (size_t size = 24; size < 100 << 20; size *= 3) {
        size_t count = size < 100000 ? 300 : 3;
        for (size_t i = 0; i < count; i++) blocks[i] = calloc(1, size);
        for (size_t i = 0; i < count; i++) blocks[i] = realloc(blocks[i], 2 * size);
        for (size_t i = 0; i < count; i++) free(blocks[i]);
    }
    free(malloc((size_t)1 << 46));
    return (void *)called;
}

int puts(const char *text);

int main(void)
{
    pthread_t thread;
    void *culprit = use_every_tier(NULL);
    if (!culprit &&
        (pthread_create(&thread, NULL, use_every_tier, NULL) || pthread_join(thread, &culprit)))
        return 2;
    return culprit && puts(culprit);
}
