/* One-line messages on stderr. They neither allocate nor take stdio's locks. */
#pragma once

#include "platform/base.h"

/* Prints "weir: ", the text and a newline in one write. Leaves errno alone. */
void wr_message(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Reports that the program passed a bad pointer to `call`, and aborts. */
_Noreturn void wr_misuse(const char *call, const void *address, const char *cause)
    __attribute__((cold));
