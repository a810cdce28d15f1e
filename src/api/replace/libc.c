/* glibc's allocation calls. Where the standards leave a choice, glibc's is made. */
#include "platform/libc.h"
#include "api/entry.h"
#include "api/replace/dlopen.h"
#include "platform/memory.h"

#include <errno.h>
#include <stdlib.h>

/* C23's, which older headers lack. */
void free_sized(void *block, size_t size);
void free_aligned_sized(void *block, size_t alignment, size_t size);

#if LIBC_BINDS_DEEPLY
/* Whoever takes malloc from libweir.a gets dlopen too: the caller may be a shared library. */
__attribute__((used)) static __typeof__(wr_before_dlopen) *const keep_dlopen = wr_before_dlopen;
#endif

ENTRY void *malloc(size_t size)
{
    return do_malloc(size);
}

ENTRY void free(void *block)
{
    do_free(block, "free");
}

ENTRY void *calloc(size_t count, size_t size)
{
    return do_calloc(count, size);
}

ENTRY void *realloc(void *block, size_t size)
{
    return do_realloc(block, size, "realloc");
}

/* Through realloc(), like glibc's, in case the program has its own. */
ENTRY void *reallocarray(void *block, size_t count, size_t size)
{
    return realloc(block, saturated_product(count, size));
}

ENTRY void free_sized(void *block, size_t size)
{
    check_sized_free(block, size, MIN_ALIGNMENT, "free_sized");
    do_free(block, "free_sized");
}

ENTRY void free_aligned_sized(void *block, size_t alignment, size_t size)
{
    check_sized_free(block, size, alignment, "free_aligned_sized");
    do_free(block, "free_aligned_sized");
}

ENTRY void *aligned_alloc(size_t alignment, size_t size)
{
    return do_aligned(alignment, size);
}

/* Like glibc's, it sets errno when memory has run out, and not for a bad alignment. */
ENTRY int posix_memalign(void **result, size_t alignment, size_t size)
{
    if (!is_power_of_two(alignment) || alignment < sizeof(void *)) return EINVAL;
    void *block;
    if (unlikely(!try_aligned(alignment, size, &block))) {
        block = wr_serve_aligned(alignment, size);
        if (!block) return ENOMEM;
    }
    *result = block;
    return 0;
}

/* Any alignment is rounded up to a power of two, if there is one. */
ENTRY void *memalign(size_t alignment, size_t size)
{
    if (alignment <= MIN_ALIGNMENT) return do_malloc(size);
    return do_aligned((size_t)2 << highest_bit(alignment - 1), size);
}

ENTRY void *valloc(size_t size)
{
    return do_aligned(wr_os_page_size(), size);
}

ENTRY void *pvalloc(size_t size)
{
    size_t page = wr_os_page_size();
    return do_aligned(page, round_up(min_size(size, SIZE_MAX - page), page));
}

ENTRY size_t malloc_usable_size(void *block)
{
    return do_usable_size(block, "malloc_usable_size");
}

/* `pad` is room to leave at the top of a heap, and weir's has no top. */
ENTRY int malloc_trim(size_t pad)
{
    (void)pad;
    return wr_serve_trim() > 0;
}

/* The parameters tune mechanisms that weir does not have. It accepts what glibc accepts. */
ENTRY int mallopt(int parameter, int value)
{
    enum { GLIBC_MAX_FAST = 160 };
    return parameter != M_MXFAST || (value >= 0 && value <= GLIBC_MAX_FAST);
}

#if __has_attribute(copy)
#define ALIAS(name, target) \
    extern __typeof__(target) name __attribute__((alias(#target), copy(target)))
#else
#define ALIAS(name, target) extern __typeof__(target) name __attribute__((alias(#target)))
#endif

#if LIBC_HAS_MALLOC_ALIASES
WEIR_API_ ALIAS(__libc_malloc, malloc);
WEIR_API_ ALIAS(__libc_free, free);
WEIR_API_ ALIAS(__libc_calloc, calloc);
WEIR_API_ ALIAS(__libc_realloc, realloc);
WEIR_API_ ALIAS(__libc_reallocarray, reallocarray);
WEIR_API_ ALIAS(__libc_memalign, memalign);
WEIR_API_ ALIAS(__libc_valloc, valloc);
WEIR_API_ ALIAS(__libc_pvalloc, pvalloc);
WEIR_API_ ALIAS(__libc_mallopt, mallopt);
/* Programs linked before glibc 2.26 may call it. */
WEIR_API_ ALIAS(cfree, free);
#endif

/* The C++ operators compare these with the public names, to see if the program has its own. */
HIDDEN ALIAS(wr_own_malloc, malloc);
HIDDEN ALIAS(wr_own_free, free);
HIDDEN ALIAS(wr_own_aligned_alloc, aligned_alloc);
