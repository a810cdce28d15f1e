/* Pieces of a string that need not end in NUL. ASCII only: the locale may not exist yet. */
#pragma once

#include "platform/base.h"

#include <string.h>

struct text {
    const char *start;
    size_t length;
};

static inline struct text text_of(const char *string)
{
    return (struct text){string, strlen(string)};
}

static inline void text_skip(struct text *text, size_t count)
{
    text->start += count;
    text->length -= count;
}

static inline bool text_equals(struct text text, const char *string)
{
    return text.length == strlen(string) && memcmp(text.start, string, text.length) == 0;
}

/* Removes and returns what comes before the first `separator`, or everything if there is none. */
static inline struct text text_take_field(struct text *text, char separator)
{
    const char *end = memchr(text->start, separator, text->length);
    struct text field = {text->start, end ? (size_t)(end - text->start) : text->length};
    text_skip(text, field.length + (end != NULL));
    return field;
}

static inline bool text_starts_with_digit(struct text text)
{
    return text.length > 0 && text.start[0] >= '0' && text.start[0] <= '9';
}

/* Removes a run of digits. False if there is none, or if it does not fit. */
static inline bool text_take_integer(struct text *text, uint64_t *value)
{
    if (!text_starts_with_digit(*text)) return false;
    for (*value = 0; text_starts_with_digit(*text); text_skip(text, 1)) {
        if (__builtin_mul_overflow(*value, 10, value) ||
            __builtin_add_overflow(*value, text->start[0] - '0', value))
            return false;
    }
    return true;
}
