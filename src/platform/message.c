#include "platform/message.h"

#include "platform/syscall.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

void wr_message(const char *format, ...)
{
    int saved = errno;
    char line[512] = "weir: ";
    size_t length = strlen(line);
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(line + length, sizeof line - length, format, arguments);
    va_end(arguments);
    length = strlen(line);
    line[length++] = '\n';
    /* Not write(), which is a cancellation point. */
    (void)UNSEEN_CALL(write, STDERR_FILENO, line, length);
    errno = saved;
}

void wr_misuse(const char *call, const void *address, const char *cause)
{
    wr_message("%s(%p): %s", call, address, cause);
    abort();
}

void wr_assertion_failed(const char *file, int line, const char *condition)
{
    wr_message("%s:%d: assertion failed: %s", file, line, condition);
    abort();
}
