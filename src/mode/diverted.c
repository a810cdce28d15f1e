#include "check/sanitizer.h"
#include "mode/mode.h"

static bool start(void)
{
    return is_diverted();
}

#if WEIR_DIVERTS

static size_t rounded_size(size_t size)
{
    return size <= MAX_BLOCK_BYTES ? max_size(size, 1) : 0;
}

static size_t trim(void)
{
    return 0;
}

/* The tool's blocks are in no span. */
static void *defrag_copy(const void *block, const char *call)
{
    (void)block, (void)call;
    return NULL;
}

const struct mode wr_diverted_mode = {
    .start = start,
    .serve = wr_sanitizer_serve,
    .free = wr_sanitizer_free,
    .block_size = wr_sanitizer_block_size,
    .rounded_size = rounded_size,
    .trim = trim,
    .holder = wr_sanitizer_holder,
    .destroy = wr_sanitizer_destroy,
    .defrag_copy = defrag_copy,
};

#else

const struct mode wr_diverted_mode = {.start = start};

#endif
