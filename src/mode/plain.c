#include "heap/defrag.h"
#include "mode/mode.h"
#include "platform/os.h"
#include "upkeep/lifecycle.h"
#include "upkeep/reclaim.h"
#include "upkeep/upkeep.h"

static bool start(void)
{
    return true;
}

static size_t trim(void)
{
    wr_notice_fork();
    bool before = wr_os_permit_calls(true);
    size_t bytes = wr_heap_trim();
    wr_os_permit_calls(before);
    return bytes;
}

/* Programs that work on glibc get these wrong. */
static void ignore(const void *block, size_t size, size_t alignment, const char *call)
{
    (void)block, (void)size, (void)alignment, (void)call;
}

const struct mode wr_plain_mode = {
    .start = start,
    .serve = wr_heap_serve,
    .free = wr_heap_free,
    .block_size = wr_heap_block_size,
    .rounded_size = wr_heap_rounded_size,
    .trim = trim,
    .holder = wr_heap_holder,
    .destroy = wr_heap_destroy,
    .defrag_copy = wr_heap_defrag_copy,
    .compare = ignore,
};
