/* Preloaded after an allocator that lacks jemalloc's functions, this serves those that BIND calls
 * from that allocator's malloc. Otherwise BIND would go on using the jemalloc that it is linked
 * with. Arenas are only numbers, as they are in a BIND that was built without jemalloc. */
#include <errno.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>

void *mallocx(size_t size, int flags);
void *rallocx(void *block, size_t size, int flags);
size_t sallocx(const void *block, int flags);
void dallocx(void *block, int flags);
void sdallocx(void *block, size_t size, int flags);
int mallctl(const char *name, void *old, size_t *old_size, void *new, size_t new_size);

enum { LOG_ALIGNMENT = 0x3f, ZERO = 0x40 };

void *mallocx(size_t size, int flags)
{
    if (!(flags & (LOG_ALIGNMENT | ZERO))) return malloc(size);
    size_t alignment = (size_t)1 << (flags & LOG_ALIGNMENT);
    void *block;
    if (posix_memalign(&block, alignment < sizeof block ? sizeof block : alignment, size))
        return NULL;
    return flags & ZERO ? memset(block, 0, malloc_usable_size(block)) : block;
}

void *rallocx(void *block, size_t size, int flags)
{
    if (!(flags & (LOG_ALIGNMENT | ZERO))) return realloc(block, size);
    size_t old_size = malloc_usable_size(block);
    void *moved = mallocx(size, flags);
    if (!moved) return NULL;
    memcpy(moved, block, old_size < size ? old_size : size);
    free(block);
    return moved;
}

size_t sallocx(const void *block, int flags)
{
    (void)flags;
    return malloc_usable_size((void *)block);
}

void dallocx(void *block, int flags)
{
    (void)flags;
    free(block);
}

void sdallocx(void *block, size_t size, int flags)
{
    (void)size, (void)flags;
    free(block);
}

/* BIND insists on these two, and has freed every block before it destroys an arena. */
int mallctl(const char *name, void *old, size_t *old_size, void *new, size_t new_size)
{
    (void)old_size, (void)new, (void)new_size;
    if (strcmp(name, "arena.1.destroy") == 0) return 0;
    if (strcmp(name, "arenas.create") != 0) return ENOENT;
    *(unsigned *)old = 1;
    return 0;
}
