/* The standard's loop for operator new: try, call the new_handler, try again. */
#pragma once

#include "platform/base.h"

/* The alignment of the forms that take none: whatever malloc gives. */
enum { PLAIN_FORM = 1 };

struct new_request {
    size_t size;
    size_t alignment;    /* as the program gave it, or PLAIN_FORM */
    bool through_malloc; /* malloc may be the program's own, so blocks must come from there */
    const void *caller;  /* see cxx_runtime.h */
};

/* Throws std::bad_alloc when there is no new_handler left, or whatever a handler throws. */
void *wr_new_or_throw(const struct new_request *request);

/* Returns NULL in both cases. */
void *wr_new_or_null(const struct new_request *request);
