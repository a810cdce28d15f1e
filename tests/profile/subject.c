/* An ordinary program for the tests to observe: `subject SCENARIO [ARGUMENT]`. It is built without
 * frame pointers or debugging information. Only with LINKED does it know of weir. */
#include "support/libc_gaps.h"

#include <errno.h>
#include <malloc.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>
#include <weir/weir.h>

#define CHECK(condition) ((condition) ? (void)0 : (perror(#condition), abort()))

/* A function that keeps its name and its frame. */
#if defined(__clang__)
#define FRAME __attribute__((noinline, disable_tail_calls)) static
#else
#define FRAME __attribute__((noipa, optimize("no-optimize-sibling-calls"))) static
#endif

static const char *program, *argument;

FRAME void planted_leak(size_t size)
{
    CHECK(malloc(size));
}

FRAME void passing_traffic(size_t size)
{
    void *block = malloc(size);
    CHECK(block);
    free(block);
}

FRAME void lesser_leak(size_t size)
{
    CHECK(calloc(1, size));
}

/* Leaks 64 MiB and 16 MiB amid 512 MiB that is freed. */
FRAME void leak(void)
{
    for (int i = 0; i < 65536; i++) {
        planted_leak(1024);
        passing_traffic(8192);
        lesser_leak(256);
    }
}

/* Leaks 256 MiB, one in four blocks of a size. */
FRAME void hidden_leak(void)
{
    for (int i = 0; i < 4 * 16384; i++) (i % 4 ? passing_traffic : planted_leak)(16384);
}

FRAME void *leak_a_little(void *unused)
{
    for (int i = 0; i < 32; i++) planted_leak(4096);
    return unused;
}

/* Leaks 256 MiB in threads that each allocate less than the sampling interval. */
FRAME void short_threads(void)
{
    for (int i = 0; i < 2048; i++) {
        pthread_t thread;
        CHECK(pthread_create(&thread, NULL, leak_a_little, NULL) == 0);
        pthread_join(thread, NULL);
    }
}

FRAME void *first_owner(size_t size)
{
    return malloc(size);
}

FRAME void *resizer(void *block, size_t size)
{
    return realloc(block, size);
}

FRAME void *free_elsewhere(void *block)
{
    free(block);
    return NULL;
}

/* Leaves 3 MiB with first_owner(), 40 MiB with resizer(), and 1 MiB here. */
FRAME void resize(void)
{
    CHECK(!resizer(first_owner(3 * MIB), (size_t)1 << 62));
    CHECK(resizer(first_owner(MIB), 40 * MIB));
    CHECK(!resizer(first_owner(MIB), 0));
    free(resizer(first_owner(MIB), 10));
    for (int i = 0; i < 10000; i++) free(resizer(first_owner(1000), 1001 + i % 2 * 5000));
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, free_elsewhere, first_owner(MIB)) == 0);
    pthread_join(thread, NULL);
    void *aligned;
    CHECK(posix_memalign(&aligned, MIB, MIB) == 0);
}

/* Leaks 256 MiB in blocks that grew a little at a time. */
FRAME void grow(void)
{
    for (int i = 0; i < 8192; i++) {
        void *block = NULL;
        for (size_t size = 32768 - 512; size <= 32768; size += 128) block = resizer(block, size);
    }
}

/* Leaks 1 MiB more for each line of input, and answers it. */
FRAME void serve(void)
{
    CHECK(chdir("/") == 0);
    /* A small signal stack, such as runtimes give their threads, above a guard page. */
    size_t page = (size_t)getpagesize(), bytes = least_signal_stack() + 4096;
    char *guard = mmap(NULL, page + bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(mprotect(guard + page, bytes, PROT_READ | PROT_WRITE) == 0);
    CHECK(sigaltstack(&(stack_t){.ss_sp = guard + page, .ss_size = bytes}, NULL) == 0);
    do {
        planted_leak(MIB);
        CHECK(write(STDOUT_FILENO, "ready\n", 6) == 6);
    } while (getchar() == '\n');
}

static void on_signal(int number)
{
    (void)number;
    CHECK(write(STDOUT_FILENO, "mine\n", 5) == 5);
}

static void own_handler(void)
{
    signal(SIGUSR2, on_signal);
    raise(SIGUSR2);
}

FRAME void *allocate_for_ever(void *unused)
{
    for (size_t size = 1;; size = size * 3 % 200003) passing_traffic(size);
    return unused;
}

/* Signals land in the middle of malloc, free and the profiler itself. */
static void signal_storm(void)
{
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, allocate_for_ever, NULL) == 0);
    for (int i = 0; i < 30; i++) {
        unlink(argument);
        pthread_kill(thread, SIGUSR2);
        while (access(argument, F_OK) != 0) usleep(1000);
    }
}

static void one_mib(void)
{
    planted_leak(MIB);
}

FRAME void wr_namesake(void)
{
    CHECK(malloc(MIB));
}

FRAME void weir_namesake(void)
{
    wr_namesake();
}

/* The parent leaks 4 MiB. Two forked children add 1 and 2 MiB, and a third runs this program anew.
 * All three outlive the parent, so that each would overwrite its file if it could. */
FRAME void family(void)
{
    planted_leak(4 * MIB);
    int parent_alive[2];
    CHECK(pipe(parent_alive) == 0);
    for (size_t child = 1; child <= 3; child++) {
        pid_t id = fork();
        CHECK(id >= 0);
        if (id > 0) {
            dprintf(STDOUT_FILENO, "%d\n", id);
            continue;
        }
        close(parent_alive[1]);
        CHECK(read(parent_alive[0], &id, 1) == 0);
        if (child == 3) CHECK(execl(program, program, "one_mib", NULL) == 0);
        planted_leak(child * MIB);
        return;
    }
}

static void close_stderr(void)
{
    fclose(stderr);
}

static void tidy_exit(void)
{
    atexit(close_stderr);
    one_mib();
}

/* Prints 0 or the error of weir_profile_write() between two leaks. */
FRAME void call(void)
{
#ifdef LINKED
    planted_leak(2 * MIB);
    printf("%d\n", weir_profile_write(argument) == 0 ? 0 : errno);
    planted_leak(MIB);
#endif
}

/* Blocks of every tier, some of them freed. */
static void fill(void)
{
    for (int i = 0; i < 1000; i++) planted_leak(1000);
    passing_traffic(3000);
    planted_leak(2 * MIB);
    planted_leak(200 * MIB);
    passing_traffic(300 * MIB);
}

static void format(void)
{
#ifdef LINKED
    static char text[64 * 1024];
    fill();
    weir_stats_style style = (weir_stats_style)strtol(argument, NULL, 10);
    CHECK(weir_stats_format(style, text, sizeof text) < sizeof text);
    fputs(text, stdout);
#endif
}

/* The buffer keeps stdio from allocating between the two reports. */
static void glibc_reports(void)
{
    static char buffer[BUFSIZ];
    setvbuf(stdout, buffer, _IOFBF, sizeof buffer);
    fill();
    malloc_stats();
    CHECK(malloc_info(0, stdout) == 0);
}

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        void (*run)(void);
    } scenarios[] = {
        {"leak", leak},
        {"short_threads", short_threads},
        {"resize", resize},
        {"serve", serve},
        {"own_handler", own_handler},
        {"signal_storm", signal_storm},
        {"one_mib", one_mib},
        {"namesakes", weir_namesake},
        {"tidy_exit", tidy_exit},
        {"family", family},
        {"call", call},
        {"grow", grow},
        {"hidden_leak", hidden_leak},
        {"format", format},
        {"glibc_reports", glibc_reports},
    };
    program = argv[0];
    argument = argc > 2 ? argv[2] : NULL;
    for (size_t i = 0; argc > 1 && i < sizeof scenarios / sizeof *scenarios; i++) {
        if (strcmp(argv[1], scenarios[i].name) != 0) continue;
        scenarios[i].run();
        return 0;
    }
    fprintf(stderr, "usage: subject SCENARIO [ARGUMENT]\n");
    return 2;
}
