/* Strings of bytes: borrowed ones, and ones that grow. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct text {
    const char *data;
    size_t length;
};

/* Starts as all zeros. */
struct buffer {
    char *data;
    size_t length;
    size_t capacity;
    bool failed; /* an append found no memory, so the contents have a gap */
};

static inline size_t buffer_room(const struct buffer *buffer)
{
    return buffer->capacity - buffer->length;
}

/* Makes room for `bytes` more. False, with nothing changed, if there is no memory. */
bool buffer_reserve(struct buffer *buffer, size_t bytes);

void buffer_append(struct buffer *buffer, const char *data, size_t length);
void buffer_append_string(struct buffer *buffer, const char *string);
void buffer_append_number(struct buffer *buffer, size_t number);

/* Removes the first `bytes`. */
void buffer_consume(struct buffer *buffer, size_t bytes);
