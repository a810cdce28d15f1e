/* Requests in the Redis protocol: an array of bulk strings, or words on a line. */
#pragma once

#include "buffer.h"

enum { MAX_WORDS = 64, MAX_LINE_BYTES = 4 << 10, MAX_REQUEST_BYTES = 1 << 20 };

struct request {
    struct text words[MAX_WORDS]; /* these point into the input */
    size_t count;
    bool is_line;
    size_t length;     /* of the input that the request took up */
    const char *error; /* why it is invalid */
};

enum parse_result { PARSE_COMPLETE, PARSE_NEEDS_MORE, PARSE_INVALID };

/* Parses the request at the start of `input`. It keeps no state: when more has arrived, call it
 * again with the whole. */
enum parse_result request_parse(struct request *request, struct text input);
