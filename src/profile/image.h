/* An ELF file on disk, read for the names of its functions. A profile carries those names, so that
 * it can be opened on a machine that lacks the program. Nothing in the file is trusted. */
#pragma once

#include "platform/text.h"
#include "profile/locations.h"

struct image {
    const char *bytes;
    size_t size;
};

/* A file that cannot be read gives an image with nothing in it. May change errno. */
struct image wr_image_open(const char *path);
void wr_image_close(struct image image);

/* The linker's identifier of the file, as raw bytes; empty if it has none. */
struct text wr_image_build_id(struct image image);

/* The address that the linker gave to the code at `offset` in the file; `offset` if unknown. */
uintptr_t wr_image_address(struct image image, uint64_t offset);

/* How far into a mapping of the file its segment of code begins; 0 if none begins there. */
uint64_t wr_image_padding(struct image image, uint64_t offset, uint64_t bytes);

/* Sets `function` in each location that a symbol covers. The file was loaded `bias` bytes above
 * the linker's addresses. */
void wr_image_name(struct image image, uintptr_t bias, const struct locations *locations);
