/* What the cmocka tests share. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#ifndef KIB
#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define GIB ((size_t)1 << 30)
#endif

#define TEST(name) static void name(__attribute__((unused)) void **state)

/* For threads and child processes, where cmocka's assertions cannot jump back to the runner. */
#define REQUIRE(condition)                                                          \
    do {                                                                            \
        if (!(condition)) {                                                         \
            fprintf(stderr, "%s:%d: failed: %s\n", __FILE__, __LINE__, #condition); \
            _exit(1);                                                               \
        }                                                                           \
    } while (0)

/* TEST_SEED, or a new one. Either way it is printed. */
static inline uint64_t test_seed(void)
{
    const char *given = getenv("TEST_SEED");
    uint64_t seed =
        given ? strtoull(given, NULL, 0) : (uint64_t)time(NULL) * 100000 + (uint64_t)getpid();
    printf("TEST_SEED=%llu\n", (unsigned long long)seed);
    fflush(stdout);
    return seed;
}

static inline size_t random_below(uint64_t *seed, size_t bound)
{
    *seed = *seed * 6364136223846793005 + 1442695040888963407;
    return (size_t)(((unsigned __int128)*seed * bound) >> 64);
}

static inline bool all_bytes_are(const void *start, size_t size, int byte)
{
    const unsigned char *bytes = start;
    return size == 0 ||
           (bytes[0] == (unsigned char)byte && memcmp(bytes, bytes + 1, size - 1) == 0);
}

/* How much of the kernel pages that a range touches is in memory; 0 if they are not mapped. */
static inline size_t resident_in(uintptr_t start, size_t size)
{
    size_t page = (size_t)getpagesize(), resident = 0;
    for (uintptr_t at = start / page * page; at < start + size; at += page) {
        unsigned char in_memory = 0;
        if (mincore((void *)at, page, &in_memory) == 0) resident += (in_memory & 1) * page;
    }
    return resident;
}

/* For wr_seam.cpu. */
static inline unsigned one_cpu(void)
{
    return 0;
}

static inline pthread_t start_thread(void *(*run)(void *), void *argument)
{
    pthread_t thread;
    REQUIRE(pthread_create(&thread, NULL, run, argument) == 0);
    return thread;
}

static inline void *join_thread(pthread_t thread)
{
    void *result;
    REQUIRE(pthread_join(thread, &result) == 0);
    return result;
}

struct outcome {
    int status;
    char errors[1024];
};

/* Runs `body` in a child process, and collects its stderr. */
static inline struct outcome run_in_child(void (*body)(void))
{
    struct outcome outcome = {0};
    int ends[2];
    REQUIRE(pipe(ends) == 0);
    fflush(NULL);
    pid_t child = fork();
    REQUIRE(child >= 0);
    if (child == 0) {
        setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
        dup2(ends[1], STDERR_FILENO);
        body();
        _exit(0);
    }
    close(ends[1]);
    size_t length = 0;
    for (ssize_t got;
         (got = read(ends[0], outcome.errors + length, sizeof outcome.errors - 1 - length)) > 0;)
        length += (size_t)got;
    close(ends[0]);
    REQUIRE(waitpid(child, &outcome.status, 0) == child);
    return outcome;
}

/* A test that needs a process, and so a heap, of its own. It checks with REQUIRE. */
#define CHILD_TEST(name)                                                                     \
    static void name##_body(void);                                                           \
    TEST(name)                                                                               \
    {                                                                                        \
        struct outcome outcome = run_in_child(name##_body);                                  \
        if (outcome.status != 0) fail_msg("status %#x: %s", outcome.status, outcome.errors); \
    }                                                                                        \
    static void name##_body(void)
