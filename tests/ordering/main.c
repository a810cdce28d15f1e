/* usage: ordering [--list | CASE]. Without an argument, plays each case in a child process. */
#include "ordering/stage.h"
#include "support/test.h"

extern const struct ordering_case *const __start_ordering_cases[], *const __stop_ordering_cases[];

/* By default ThreadSanitizer sleeps for a second at exit, and goes on after a report. */
const char *__tsan_default_options(void);
const char *__tsan_default_options(void)
{
    return "atexit_sleep_ms=0 halt_on_error=1";
}

static void play_in_child(void **state)
{
    int status = -1;
    fflush(NULL);
    pid_t child = fork();
    if (child == 0) stage_play(*state);
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
}

static int run(const char *argument)
{
    size_t count = (size_t)(__stop_ordering_cases - __start_ordering_cases);
    bool list = argument && strcmp(argument, "--list") == 0;
    struct CMUnitTest tests[count];
    for (size_t i = 0; i < count; i++) {
        const struct ordering_case *each = __start_ordering_cases[i];
        if (list) puts(each->name);
        if (argument && strcmp(argument, each->name) == 0) stage_play(each);
        tests[i] = (struct CMUnitTest){each->name, play_in_child, .initial_state = (void *)each};
    }
    if (!argument) return _cmocka_run_group_tests("ordering", tests, count, NULL, NULL) != 0;
    if (!list) fprintf(stderr, "ordering: no case '%s'; --list names them\n", argument);
    return list ? 0 : 2;
}

/* Threads may race for what weir's constructor would set up, if an earlier one starts them. This is
 * such a constructor; only a reserved priority comes before weir's. */
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wprio-ctor-dtor"
#endif
__attribute__((constructor(100))) static void run_early(int argc, char **argv)
{
    exit(run(argc > 1 ? argv[1] : NULL));
}

int main(void)
{
    return EXIT_FAILURE; /* run_early() does not return */
}
