/* The functions on bytes that allocating and freeing use, for the shared libraries alone. Being
 * hidden, these take weir's own calls and nobody else's. They go to the forms that glibc keeps for
 * compilers, which run the same code and which a program that wraps memset() leaves alone. */
#include "platform/base.h"
#include "platform/libc_features.h"

#if LIBC_HAS_CHECKED_COPIES
/* Under other names, or the compiler would turn these calls back into the plain ones. */
void *checked_fill(void *, int, size_t, size_t) __asm__("__memset_chk");
void *checked_move(void *, const void *, size_t, size_t) __asm__("__memmove_chk");
int bytes_differ(const void *, const void *, size_t) __asm__(LIBC_BYTES_DIFFER);

HIDDEN int memcmp(const void *one, const void *other, size_t bytes);
HIDDEN void *memchr(const void *start, int byte, size_t bytes);
HIDDEN void *memset(void *to, int byte, size_t bytes);
HIDDEN void *memcpy(void *to, const void *from, size_t bytes);
HIDDEN void *memmove(void *to, const void *from, size_t bytes);

/* clang drops a check that it can see through, and would call the function that it is in. */
static size_t room_for(size_t bytes)
{
    HIDE_VALUE(bytes);
    return bytes;
}

void *memset(void *to, int byte, size_t bytes)
{
    return checked_fill(to, byte, bytes, room_for(bytes));
}

void *memcpy(void *to, const void *from, size_t bytes)
{
    return checked_move(to, from, bytes, room_for(bytes));
}

void *memmove(void *to, const void *from, size_t bytes)
{
    return checked_move(to, from, bytes, room_for(bytes));
}

int memcmp(const void *one, const void *other, size_t bytes)
{
    if (!bytes_differ(one, other, bytes)) return 0;
    const unsigned char *left = one, *right = other;
    while (--bytes > 0 && *left == *right) left++, right++;
    return *left - *right;
}

/* weir searches only short ranges. */
void *memchr(const void *start, int byte, size_t bytes)
{
    for (const unsigned char *at = start; bytes > 0; at++, bytes--)
        if (*at == (unsigned char)byte) return (void *)at;
    return NULL;
}
#endif
