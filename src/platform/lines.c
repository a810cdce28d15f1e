#include "platform/lines.h"

#include "platform/seam.h"

#include <fcntl.h>
#include <sys/syscall.h>
#include <unistd.h>

bool wr_lines_open(struct lines *lines, const char *path)
{
    if (SEAM_FAILS("openat")) return false;
    lines->descriptor = (int)syscall(SYS_openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC);
    lines->unread = (struct text){lines->buffer, 0};
    return lines->descriptor >= 0;
}

/* Returns what read() does. */
static long read_more(struct lines *lines)
{
    size_t kept = lines->unread.length;
    memmove(lines->buffer, lines->unread.start, kept);
    lines->unread.start = lines->buffer;
    if (SEAM_FAILS("read")) return -1;
    long count = syscall(SYS_read, lines->descriptor, lines->buffer + kept, LINE_BYTES - kept);
    if (count > 0) lines->unread.length += (size_t)count;
    return count;
}

bool wr_lines_next(struct lines *lines, struct text *line)
{
    bool too_long = false;
    for (;;) {
        if (memchr(lines->unread.start, '\n', lines->unread.length)) {
            *line = text_take_field(&lines->unread, '\n');
            if (!too_long) return true;
            too_long = false;
            continue;
        }
        if (lines->unread.length == LINE_BYTES) {
            too_long = true;
            lines->unread.length = 0;
        }
        long count = read_more(lines);
        if (count > 0) continue;
        *line = text_take_field(&lines->unread, '\n');
        return count == 0 && line->length > 0 && !too_long;
    }
}

void wr_lines_close(struct lines *lines)
{
    syscall(SYS_close, lines->descriptor);
}
