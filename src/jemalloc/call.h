/* One call of mallctl(), and the rules for its buffers. Each function returns 0 or the error. */
#pragma once

#include "api/controls.h"

#include <errno.h>
#include <string.h>

struct call {
    const struct controls *weir;
    size_t index; /* the number in the name, if it has one */
    void *old;
    size_t *old_size;
    const void *new;
    size_t new_size;
};

/* The names that can be read, written, both or neither. */
enum access { ACTS = 0, READS = 1, WRITES = 2 };

static inline int call_check_access(const struct call *call, enum access access)
{
    if (!(access & READS) && (call->old || call->old_size)) return EPERM;
    return !(access & WRITES) && (call->new || call->new_size) ? EPERM : 0;
}

/* Gives the value to a caller that wants it. A buffer of the wrong size gets what fits. */
static inline int call_give(const struct call *call, const void *value, size_t size)
{
    if (!call->old || !call->old_size) return 0;
    bool fits = *call->old_size == size;
    *call->old_size = min_size(*call->old_size, size);
    memcpy(call->old, value, *call->old_size);
    return fits ? 0 : EINVAL;
}

/* Comes before making something whose number would be lost without room for it. */
static inline int call_check_room(const struct call *call, size_t size)
{
    if (call->old && call->old_size && *call->old_size == size) return 0;
    if (call->old_size) *call->old_size = 0;
    return EINVAL;
}

/* Leaves `value` alone if the caller has sent none. */
static inline int call_take(const struct call *call, void *value, size_t size)
{
    if (!call->new) return 0;
    if (call->new_size != size) return EINVAL;
    memcpy(value, call->new, size);
    return 0;
}

/* For a setting: gives what `value` holds, and then puts the new one there. */
static inline int call_exchange(const struct call *call, void *value, size_t size)
{
    /* The caller may use one buffer for both. */
    uint64_t old;
    memcpy(&old, value, size);
    int error = call_take(call, value, size);
    return error ? error : call_give(call, &old, size);
}
