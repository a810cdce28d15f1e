/* A stack of a table's records, each of which starts with a `struct stack_link`. Any thread may
 * push or pop, with one CAS; both are lock-free, since a failed CAS means that another succeeded.
 *
 * ABA: `top` carries a 42-bit count of the changes made to it, and a table's records can be read
 * for ever. ck_stack works the same way, but ThreadSanitizer and the seam could not see into it. */
#pragma once

#include "platform/table.h"

/* `top` and `link` both hold an index plus one in their low bits, or 0 for none. */
struct stack {
    shared_word top; /* above that, the count of changes */
};

struct stack_link {
    shared_word link; /* above that, how many records are on the stack from this one down */
};

#define STACK_ENTRY_MASK ((uint64_t)TABLE_MAX_RECORDS)
#define STACK_NONE SIZE_MAX
#define STACK_UNBOUNDED SIZE_MAX

static inline size_t stack_index(uint64_t word)
{
    return (word & STACK_ENTRY_MASK) - 1;
}

static inline shared_word *stack_link_of(const struct table *table, size_t index)
{
    return &((struct stack_link *)table_at(table, index))->link;
}

static inline uint64_t stack_changed(uint64_t top, size_t new_index)
{
    return (top | STACK_ENTRY_MASK) + 1 + (new_index + 1);
}

static inline bool stack_is_empty(const struct stack *stack)
{
    return stack_index(shared_load(&stack->top, relaxed)) == STACK_NONE;
}

/* The record below `index` in a chain from stack_pop_all(), or STACK_NONE. */
static inline size_t stack_next(const struct table *table, size_t index)
{
    return stack_index(shared_load(stack_link_of(table, index), relaxed));
}

/* False if the stack already holds `max_depth` records.
 * Release: publishes the record to the acquires in these three functions. */
static inline bool stack_push(struct stack *stack, const struct table *table, size_t index,
                              size_t max_depth)
{
    uint64_t top = shared_load(&stack->top, acquire);
    do {
        uint64_t depth = 0;
        if (max_depth != STACK_UNBOUNDED && stack_index(top) != STACK_NONE)
            depth =
                shared_load(stack_link_of(table, stack_index(top)), relaxed) >> TABLE_INDEX_BITS;
        if (depth >= max_depth) return false;
        shared_store(stack_link_of(table, index),
                     (depth + 1) << TABLE_INDEX_BITS | (top & STACK_ENTRY_MASK), relaxed);
    } while (!shared_cas(&stack->top, &top, stack_changed(top, index), acq_rel));
    return true;
}

/* Returns an index, or STACK_NONE. Acquire: pairs with the release in stack_push(). */
static inline size_t stack_pop(struct stack *stack, const struct table *table)
{
    uint64_t top = shared_load(&stack->top, acquire);
    while (stack_index(top) != STACK_NONE) {
        size_t index = stack_index(top);
        if (shared_cas(&stack->top, &top, stack_changed(top, stack_next(table, index)), acquire))
            return index;
    }
    return STACK_NONE;
}

/* Takes the whole chain, newest first. Acquire: pairs with the release in stack_push(). */
static inline size_t stack_pop_all(struct stack *stack)
{
    uint64_t top = shared_load(&stack->top, relaxed);
    while (stack_index(top) != STACK_NONE &&
           !shared_cas(&stack->top, &top, stack_changed(top, STACK_NONE), acquire)) {
    }
    return stack_index(top);
}
