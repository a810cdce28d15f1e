#include "ctl/words.h"

#include <stdio.h>
#include <string.h>

/* C0, DEL and C1; and those that break a line or reverse its direction. */
static bool steers(uint32_t code)
{
    return code < ' ' || (code >= 0x7f && code < 0xa0) || (code >= 0x2028 && code <= 0x202e) ||
           (code >= 0x2066 && code <= 0x2069);
}

/* The length of the character at `text`, or 0 if it is malformed or steers. */
static size_t harmless_bytes(const unsigned char *text)
{
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    if (*text < 0x80) return !steers(*text);
    if (*text < 0xc0 || *text > 0xf4) return 0;
    size_t length = *text < 0xe0 ? 2 : *text < 0xf0 ? 3 : 4;
    uint32_t code = *text & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((text[i] & 0xc0) != 0x80) return 0;
        code = code << 6 | (text[i] & 0x3f);
    }
    bool is_surrogate = code >= 0xd800 && code < 0xe000;
    return code < least[length] || code > 0x10ffff || is_surrogate || steers(code) ? 0 : length;
}

void clean_lines(char *text)
{
    while (*text) {
        size_t length = *text == '\n' ? 1 : harmless_bytes((unsigned char *)text);
        if (length == 0) *text = '?';
        text += max_size(length, 1);
    }
}

void clean_line(char *text)
{
    clean_lines(text);
    while ((text = strchr(text, '\n'))) *text = '?';
}

static struct words signed_words(const char *sign, uint64_t bytes)
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    double amount = (double)bytes;
    size_t unit = 0;
    for (; amount >= 999.95; unit++) amount /= 1024;
    struct words words;
    (void)snprintf(words.text, sizeof words.text, "%s%.*f %s", sign, unit > 0, amount, units[unit]);
    return words;
}

struct words size_words(uint64_t bytes)
{
    return signed_words("", bytes);
}

struct words change_words(int64_t bytes)
{
    if (bytes < 0) return signed_words("-", -(uint64_t)bytes);
    return signed_words(bytes > 0 ? "+" : "", (uint64_t)bytes);
}

struct words limit_words(uint64_t bytes)
{
    return bytes ? size_words(bytes) : (struct words){"none"};
}
