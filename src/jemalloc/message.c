#include "jemalloc/message.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

__attribute__((weak)) text_writer *malloc_message;

void wr_write_message(void *context, const char *text)
{
    if (malloc_message) {
        malloc_message(context, text);
        return;
    }
    for (size_t left = strlen(text); left > 0;) {
        ssize_t written = write(STDERR_FILENO, text, left);
        if (written < 0 && errno == EINTR) continue;
        if (written <= 0) return;
        text += written;
        left -= (size_t)written;
    }
}
