#include "faults/child.h"

#include "support/test.h"

#include <signal.h>

enum { PATIENCE_SECONDS = 200 };

static void (*child_body)(void);

static void be_child(void)
{
    /* cmocka would catch these and go on with the next test. */
    const int crashes[] = {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGSYS};
    for (size_t i = 0; i < sizeof crashes / sizeof *crashes; i++) (void)signal(crashes[i], SIG_DFL);
    alarm(PATIENCE_SECONDS);
    child_body();
    exit(0);
}

struct outcome child_run(void (*body)(void))
{
    child_body = body;
    struct outcome outcome = run_in_child(be_child);
    int status = outcome.status;
    outcome.status = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
    return outcome;
}

void child_must_pass(void (*body)(void))
{
    struct outcome outcome = child_run(body);
    if (outcome.status == CHILD_SKIPPED) {
        print_message("%s", outcome.errors);
        skip();
    }
    if (outcome.status != 0)
        fail_msg("the child ended with %d:\n%s", outcome.status, outcome.errors);
}

void child_must_report(void (*body)(void), const char *text)
{
    struct outcome outcome = child_run(body);
    if (outcome.status != 128 + SIGABRT || strncmp(outcome.errors, "weir: ", 6) != 0 ||
        !strstr(outcome.errors, text))
        fail_msg("expected an abort with \"%s\"; the child ended with %d:\n%s", text,
                 outcome.status, outcome.errors);
}
