/* Reads the kernel's text files a line at a time, in a buffer on the caller's stack. No call
 * allocates, locks, changes errno or is a cancellation point. */
#pragma once

#include "platform/text.h"

/* Small, since malloc may run on a small stack. Lines that do not fit are skipped. */
enum { LINE_BYTES = 1024 };

struct lines {
    int descriptor;
    struct text unread; /* within `buffer` */
    char buffer[LINE_BYTES];
};

/* Gives the calling thread an empty descriptor table of its own. If the kernel refuses, the thread
 * opens no files from then on. */
void wr_lines_leave_descriptor_table(void);

bool wr_lines_open(struct lines *lines, const char *path);

/* The next line, without its newline, valid until the next call. False at the end or on error. */
bool wr_lines_next(struct lines *lines, struct text *line);

void wr_lines_close(struct lines *lines);
