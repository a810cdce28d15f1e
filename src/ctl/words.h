/* Text for people. */
#pragma once

#include "platform/base.h"

/* Puts '?' for each byte that is not UTF-8, or is of a character that would steer a terminal. The
 * first leaves newlines alone. */
void clean_lines(char *text);
void clean_line(char *text);

struct words {
    char text[24];
};

/* "512 B" or "1.5 MiB", in at most 10 columns. The second has a sign. */
struct words size_words(uint64_t bytes);
struct words change_words(int64_t bytes);

/* The same, but "none" for 0. */
struct words limit_words(uint64_t bytes);
