#include "buffer.h"

#include <string.h>
#include <weir/weir.h>

enum {
    MIN_CAPACITY = 16 << 10,
    /* One large value should not leave its connection large for good. */
    MAX_IDLE_CAPACITY = 128 << 10,
};

bool buffer_reserve(struct buffer *buffer, size_t bytes)
{
    if (bytes <= buffer_room(buffer)) return true;
    size_t capacity = buffer->capacity ? buffer->capacity * 2 : MIN_CAPACITY;
    if (capacity < buffer->length + bytes) capacity = buffer->length + bytes;
    char *data = weir_realloc(buffer->data, capacity);
    if (!data) return false;
    buffer->data = data;
    buffer->capacity = capacity;
    return true;
}

void buffer_append(struct buffer *buffer, const char *data, size_t length)
{
    if (length == 0) return;
    if (!buffer_reserve(buffer, length)) {
        buffer->failed = true;
        return;
    }
    memcpy(buffer->data + buffer->length, data, length);
    buffer->length += length;
}

void buffer_append_string(struct buffer *buffer, const char *string)
{
    buffer_append(buffer, string, strlen(string));
}

void buffer_append_number(struct buffer *buffer, size_t number)
{
    char digits[20];
    size_t start = sizeof digits;
    do {
        digits[--start] = (char)('0' + number % 10);
        number /= 10;
    } while (number > 0);
    buffer_append(buffer, digits + start, sizeof digits - start);
}

void buffer_consume(struct buffer *buffer, size_t bytes)
{
    if (bytes == 0) return;
    buffer->length -= bytes;
    memmove(buffer->data, buffer->data + bytes, buffer->length);
    if (buffer->length == 0 && buffer->capacity > MAX_IDLE_CAPACITY) {
        /* Shrunk and not freed, so that there is still room to report a lack of memory. */
        char *data = weir_realloc(buffer->data, MIN_CAPACITY);
        if (!data) return;
        buffer->data = data;
        buffer->capacity = MIN_CAPACITY;
    }
}
