#include "ctl/status.h"

#include "ctl/words.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void (*before_message)(void);

__attribute__((format(printf, 1, 0))) static void say(const char *format, va_list arguments)
{
    char line[1024];
    (void)vsnprintf(line, sizeof line, format, arguments);
    clean_line(line);
    if (before_message) before_message();
    fprintf(stderr, "weir-ctl: %s\n", line);
}

void warn(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say(format, arguments);
    va_end(arguments);
}

void fail(enum status status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say(format, arguments);
    va_end(arguments);
    exit((int)status);
}

void *checked_memory(void *memory)
{
    if (!memory) fail(FAILED, "out of memory");
    return memory;
}

void flush_output(void)
{
    if (fflush(stdout) != 0 || ferror(stdout))
        fail(FAILED, "cannot write the output: %s", strerror(errno));
}
