/* The executable mappings of the process, in address order. They come from the kernel because the
 * dynamic linker's list cannot be read without its lock. Any call may change errno. */
#pragma once

#include "platform/lines.h"
#include "profile/image.h"

struct mapping {
    uint64_t start, end, offset, inode;
    char path[LINE_BYTES]; /* empty, or in brackets, if there is no file */
};

/* False without /proc. Ended by wr_lines_close(). */
bool wr_mappings_open(struct lines *lines);
bool wr_mappings_next(struct lines *lines, struct mapping *mapping);

struct image wr_mapping_image(const struct mapping *mapping);
