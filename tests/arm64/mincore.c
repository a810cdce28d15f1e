/* Linked into every emulated test. qemu-user passes mincore() to the host unchanged, so a program
 * that was given 64 KiB pages gets 16 answers for each, and its buffer overflows. */
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { MAX_HOST_PAGES = 16 };

int mincore(void *start, size_t bytes, unsigned char *in_memory)
{
    size_t page = (size_t)getpagesize();
    for (size_t index = 0; index * page < bytes; index++) {
        unsigned char parts[MAX_HOST_PAGES] = {0};
        if (syscall(SYS_mincore, (char *)start + index * page, page, parts) != 0) return -1;
        in_memory[index] = memchr(parts, 1, sizeof parts) != NULL;
    }
    return 0;
}
