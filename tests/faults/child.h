/* Tests whose body runs in a child that may skip, hang, crash or exit() through its destructors. */
#pragma once

#ifdef __cplusplus
extern "C" {
#endif

enum { CHILD_SKIPPED = 77 };

/* Like run_in_child() of support/test.h, but the child calls exit(0) if `body` returns, and gets
 * SIGALRM if it hangs. The status is the exit code, or 128 plus the signal. */
#ifndef __cplusplus
struct outcome child_run(void (*body)(void));
#endif

/* Fails the test unless the child exits with 0, or skips it for CHILD_SKIPPED. */
void child_must_pass(void (*body)(void));

/* Fails the test unless the child aborts with a message of weir's that contains `text`. */
void child_must_report(void (*body)(void), const char *text);

#define TEST_IN_CHILD(name)           \
    static void name##_body(void);    \
    TEST(name)                        \
    {                                 \
        child_must_pass(name##_body); \
    }                                 \
    static void name##_body(void)

#ifdef __cplusplus
}
#endif
