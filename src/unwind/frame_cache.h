/* Remembers the layouts of ordinary frames, since reading a table costs ten times as much as
 * following it. An entry is one word, so any thread may read or replace it at any time. */
#pragma once

#include "platform/atomic.h"
#include "unwind/cfi.h"

/* A frame that is found from the stack pointer or the frame pointer. Where it keeps the other
 * registers is not remembered. */
struct plain_frame {
    struct rule frame_address, frame_pointer, return_address;
};

bool wr_frame_cache_get(const struct cfi_index *index, uintptr_t address,
                        struct plain_frame *frame);

/* Does nothing unless the frame is a plain one. */
void wr_frame_cache_put(const struct cfi_index *index, uintptr_t address,
                        const struct frame_layout *layout);
