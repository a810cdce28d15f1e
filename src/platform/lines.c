#include "platform/lines.h"

#include "platform/syscall.h"

#include <fcntl.h>
#include <limits.h>

/* For headers older than Linux 5.9. The number is the same on every architecture. */
#ifndef SYS_close_range
#define SYS_close_range 436
#endif
#ifndef CLOSE_RANGE_UNSHARE
#define CLOSE_RANGE_UNSHARE 2
#endif

/* weir's own tests keep the standard streams, for assertions and sanitizers to write to. */
#if WEIR_SEAM || defined(WEIR_INSTRUMENTED)
enum { FIRST_DROPPED = 3 };
#else
enum { FIRST_DROPPED = 0 };
#endif

static THREAD_LOCAL bool may_not_open;

void wr_lines_leave_descriptor_table(void)
{
    may_not_open = SYSTEM_CALL(close_range, FIRST_DROPPED, UINT_MAX, CLOSE_RANGE_UNSHARE) != 0;
}

bool wr_lines_open(struct lines *lines, const char *path)
{
    if (may_not_open) return false;
    lines->descriptor = (int)SYSTEM_CALL(openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC);
    lines->unread = (struct text){lines->buffer, 0};
    return lines->descriptor >= 0;
}

/* Returns the count, or the error negated. */
static long read_more(struct lines *lines)
{
    size_t kept = lines->unread.length;
    memmove(lines->buffer, lines->unread.start, kept);
    lines->unread.start = lines->buffer;
    long count = SYSTEM_CALL(read, lines->descriptor, lines->buffer + kept, LINE_BYTES - kept);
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
    (void)UNSEEN_CALL(close, lines->descriptor);
}
