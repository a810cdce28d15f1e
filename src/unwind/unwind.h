/* Call stacks from the unwind tables that compilers emit for exceptions. */
#pragma once

#include "platform/base.h"

/* Stores an address inside the call instruction of each frame, from the caller's outwards, and
 * returns how many. Stops early at code that has no tables. Needs no frame pointers, takes no lock,
 * does not allocate, and leaves errno alone. */
size_t wr_unwind(uintptr_t *frames, size_t capacity);

/* The same for the code that a signal interrupted, from its very instruction. `context` is the
 * handler's third argument. */
size_t wr_unwind_interrupted(const void *context, uintptr_t *frames, size_t capacity);
