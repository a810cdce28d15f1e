/* How weir-ctl ends. The numbers are permanent: docs/man/weir-ctl.1 lists them. */
#pragma once

enum status {
    SUCCESS,
    FAILED, /* for a reason on this side, such as a file that cannot be written */
    BAD_USAGE,
    NO_PROCESS,
    NO_PERMISSION,
    NO_WEIR,
    OTHER_RELEASE,
    NO_ANSWER,
    ENDED,
    DAMAGED,
};

/* Prints one line, made safe for a terminal. The second then exits. */
void warn(const char *format, ...) __attribute__((format(printf, 1, 2)));
_Noreturn void fail(enum status status, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* If set, comes before each such line, to put the terminal in order. */
extern void (*before_message)(void);

/* Fails if `memory` is NULL. */
void *checked_memory(void *memory);

/* Fails if anything written to stdout has been lost. */
void flush_output(void);
