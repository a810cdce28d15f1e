/* The distinct code addresses of a list of stacks, in order. */
#pragma once

#include "profile/stacks.h"

/* How a frame is known to be the allocator's, and so of no interest in a profile. */
enum frame_owner { OWNER_PROGRAM, OWNER_WEIR_BY_FILE, OWNER_WEIR_BY_NAME };

struct location {
    uintptr_t address;
    const char *function; /* its name, while the image that it points into is open; or NULL */
    enum frame_owner owner;
    bool is_written;
};

struct locations {
    struct location *all;
    size_t count, capacity;
};

/* False without memory. */
bool wr_locations_gather(struct locations *locations, const struct call_stack *newest);
void wr_locations_release(struct locations *locations);

/* The index of the first location at or above `address`; `count` if there is none. */
size_t wr_locations_find(const struct locations *locations, uintptr_t address);
