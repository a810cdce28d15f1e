/* A service for weir-ctl to look at. It answers each line of its input with one line.
 *
 *   service [busy] [threads] [orphan] [sandbox]
 *
 * busy: between lines it allocates, but only on the fast paths. threads: it has a second thread,
 * which sleeps. orphan: its first thread ends. sandbox: it dies if a wait with a timeout is
 * interrupted. */
#include "service.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>
#include <weir/heap.h>
#include <weir/weir.h>

#ifdef ON_CORE
#define malloc weir_malloc
#define free weir_free
#endif
#pragma weak weir_heap_create
#pragma weak weir_heap_set_current
#pragma weak weir_stats_format
#pragma weak inside_command

enum { BLOCK_BYTES = 1024, MIB = 1 << 20 };

static bool is_busy;
static void **kept;

static void keep(void **block)
{
    if (!block) abort();
    *block = kept;
    kept = block;
}

/* Each has its own size, or the compiler would make them one. */
__attribute__((noinline)) static void planted_leak(long mib)
{
    for (long i = 0; i < mib * MIB / BLOCK_BYTES; i++) {
        keep(malloc(BLOCK_BYTES)); /* the leak */
    }
}

__attribute__((noinline)) static void earlier_leak(long mib)
{
    for (long i = 0; i < mib * MIB / (BLOCK_BYTES / 2); i++) keep(malloc(BLOCK_BYTES / 2));
}

__attribute__((noinline)) static void passing_traffic(long mib)
{
    for (long i = 0; i < mib * MIB / BLOCK_BYTES; i++) free(malloc(BLOCK_BYTES));
}

static void drop(void)
{
    for (void **block; (block = kept);) {
        kept = *block;
        free(block);
    }
}

static void print_stats(weir_stats_style style)
{
    static char text[1 << 17];
    weir_stats_format(style, text, sizeof text);
    for (char *newline = text; (newline = strchr(newline, '\n'));) *newline = '|';
    fputs(text, stdout);
}

static void idle(void)
{
    free(malloc(64));
    usleep(1000);
}

void become_child(void)
{
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY);
}

static void fork_idler(void)
{
    pid_t child = fork();
    if (child == 0)
        for (become_child();;) idle();
    printf("%d", child);
}

static void obey(const char *verb, const char *rest)
{
    long number = strtol(rest, NULL, 10);
    if (!strcmp(verb, "leak")) planted_leak(number);
    if (!strcmp(verb, "earlier")) earlier_leak(number);
    if (!strcmp(verb, "churn")) passing_traffic(number);
    if (!strcmp(verb, "block")) keep(malloc((size_t)number * MIB));
    if (!strcmp(verb, "drop")) drop();
    if (!strcmp(verb, "stats")) print_stats((weir_stats_style)number);
    if (!strcmp(verb, "heap")) weir_heap_set_current(*rest ? weir_heap_create(rest) : NULL);
    if (!strcmp(verb, "fork")) fork_idler();
    if (!strcmp(verb, "exec")) execlp("cat", "cat", NULL);
    if (!strcmp(verb, "try")) {
        void *block = malloc((size_t)number * MIB);
        fputs(block ? "yes" : "no", stdout);
        free(block);
    }
    if (inside_command) inside_command(verb, number);
}

static void *serve(void *unused)
{
    (void)unused;
    puts("ready");
    for (char line[256];;) {
        fflush(stdout);
        while (is_busy && poll(&(struct pollfd){.events = POLLIN}, 1, 0) == 0) idle();
        ssize_t length = read(STDIN_FILENO, line, sizeof line);
        if (length <= 0) exit(0);
        line[length - 1] = '\0';
        char *rest = line;
        const char *verb = strsep(&rest, " ");
        obey(verb, rest ? rest : "");
        putchar('\n');
    }
}

static void *sleep_for_ever(void *unused)
{
    free(malloc(1));
    while (pause() < 0) {
    }
    return unused;
}

static void enter_sandbox(void)
{
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0), /* the number of the call */
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_restart_syscall, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog filter = {sizeof rules / sizeof *rules, rules};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) != 0)
        abort();
}

static bool has(char **words, const char *word)
{
    while (*words && strcmp(*words, word) != 0) words++;
    return *words;
}

int main(int argc, char **argv)
{
    (void)argc;
    pthread_t thread;
    /* Where Yama rules, the tool is not an ancestor, and would need a privilege. */
    prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY);
    is_busy = has(argv, "busy");
    free(malloc(64));
    if (has(argv, "sandbox")) enter_sandbox();
    if (has(argv, "threads")) pthread_create(&thread, NULL, sleep_for_ever, NULL);
    if (!has(argv, "orphan")) serve(NULL);
    pthread_create(&thread, NULL, serve, NULL);
    pthread_exit(NULL);
}
