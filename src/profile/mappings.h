/* The executable mappings of a process, in address order. They come from the kernel because the
 * dynamic linker's list cannot be read without its lock. Any call may change errno. */
#pragma once

#include "platform/lines.h"
#include "profile/image.h"

struct mapping {
    uint64_t start, end, offset, inode;
    bool is_executable;
    char path[LINE_BYTES]; /* empty, or in brackets, if there is no file */
};

/* `process` is its folder in /proc, or NULL for the caller's own. False without /proc. Ended by
 * wr_lines_close(). */
bool wr_mappings_open(struct lines *lines, const char *process);
bool wr_mappings_next(struct lines *lines, struct mapping *mapping);

/* The same, but with those that are not executable. */
bool wr_mappings_next_of_all(struct lines *lines, struct mapping *mapping);

struct image wr_mapping_image(const struct mapping *mapping, const char *process);
