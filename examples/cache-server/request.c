#include "request.h"

#include <string.h>

static enum parse_result invalid(struct request *request, const char *error)
{
    request->error = error;
    return PARSE_INVALID;
}

/* Takes the next line, without its ending. */
static enum parse_result take_line(struct request *request, struct text input, struct text *line)
{
    const char *start = input.data + request->length;
    size_t left = input.length - request->length;
    const char *end = memchr(start, '\n', left < MAX_LINE_BYTES ? left : MAX_LINE_BYTES);
    if (!end) return left < MAX_LINE_BYTES ? PARSE_NEEDS_MORE : invalid(request, "line too long");

    request->length += (size_t)(end - start) + 1;
    if (end > start && end[-1] == '\r') end--;
    *line = (struct text){start, (size_t)(end - start)};
    return PARSE_COMPLETE;
}

/* Takes a line such as "*3" or "$5". */
static enum parse_result take_number(struct request *request, struct text input, char prefix,
                                     size_t *number)
{
    struct text line = {0};
    enum parse_result result = take_line(request, input, &line);
    if (result != PARSE_COMPLETE) return result;
    if (line.length < 2 || line.data[0] != prefix) return invalid(request, "expected a length");

    *number = 0;
    for (size_t i = 1; i < line.length; i++) {
        if (line.data[i] < '0' || line.data[i] > '9') return invalid(request, "invalid length");
        *number = *number * 10 + (size_t)(line.data[i] - '0');
        if (*number > MAX_REQUEST_BYTES) return invalid(request, "request too large");
    }
    return PARSE_COMPLETE;
}

static enum parse_result take_bulk_string(struct request *request, struct text input)
{
    size_t length = 0;
    enum parse_result result = take_number(request, input, '$', &length);
    if (result != PARSE_COMPLETE) return result;

    const char *start = input.data + request->length;
    request->length += length + 2;
    if (request->length > MAX_REQUEST_BYTES) return invalid(request, "request too large");
    if (request->length > input.length) return PARSE_NEEDS_MORE;
    if (memcmp(start + length, "\r\n", 2) != 0) return invalid(request, "wrong string length");
    request->words[request->count++] = (struct text){start, length};
    return PARSE_COMPLETE;
}

static enum parse_result parse_array(struct request *request, struct text input)
{
    size_t count = 0;
    enum parse_result result = take_number(request, input, '*', &count);
    if (result == PARSE_COMPLETE && count > MAX_WORDS) return invalid(request, "too many words");
    while (result == PARSE_COMPLETE && request->count < count)
        result = take_bulk_string(request, input);
    return result;
}

static enum parse_result parse_line(struct request *request, struct text input)
{
    struct text line = {0};
    enum parse_result result = take_line(request, input, &line);
    for (size_t i = 0; i < line.length; i++) {
        if (line.data[i] == ' ') continue;
        if (i == 0 || line.data[i - 1] == ' ') {
            if (request->count == MAX_WORDS) return invalid(request, "too many words");
            request->words[request->count++] = (struct text){line.data + i, 0};
        }
        request->words[request->count - 1].length++;
    }
    return result;
}

enum parse_result request_parse(struct request *request, struct text input)
{
    if (input.length == 0) return PARSE_NEEDS_MORE;
    request->count = 0;
    request->length = 0;
    request->is_line = input.data[0] != '*';
    return request->is_line ? parse_line(request, input) : parse_array(request, input);
}
