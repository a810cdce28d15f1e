/* The allocation calls of weir/weir.h. */
#include "api/entry.h"
#include "config/options.h"
#include "page/account.h"

#define TEXT(number) #number
#define VERSION_TEXT(major, minor, patch) TEXT(major) "." TEXT(minor) "." TEXT(patch)

ENTRY void *weir_malloc(size_t size)
{
    return do_malloc(size);
}

ENTRY void *weir_calloc(size_t count, size_t size)
{
    return do_calloc(count, size);
}

ENTRY void *weir_aligned_alloc(size_t alignment, size_t size)
{
    return do_aligned(alignment, size);
}

ENTRY void *weir_realloc(void *block, size_t size)
{
    return do_realloc(block, size, "weir_realloc");
}

ENTRY void weir_free(void *block)
{
    do_free(block, "weir_free");
}

ENTRY void weir_free_sized(void *block, size_t size)
{
    check_sized_free(block, size, ANY_ALIGNMENT, "weir_free_sized");
    do_free(block, "weir_free_sized");
}

ENTRY size_t weir_usable_size(const void *block)
{
    return do_usable_size(block, "weir_usable_size");
}

size_t weir_rounded_size(size_t size)
{
    return wr_serve_rounded_size(size);
}

ENTRY size_t weir_trim(void)
{
    return wr_serve_trim();
}

const char *weir_version(void)
{
    return VERSION_TEXT(WEIR_VERSION_MAJOR, WEIR_VERSION_MINOR, WEIR_VERSION_PATCH);
}

size_t weir_set_limit(size_t bytes)
{
    size_t previous = wr_option_set(OPTION_LIMIT, bytes);
    if (bytes && account_held() > bytes) wr_serve_trim();
    return previous;
}

size_t weir_get_limit(void)
{
    wr_options_load();
    return option(OPTION_LIMIT);
}
