#include "check/checked.h"
#include "check/checked_block.h"
#include "check/sanitizer.h"
#include "mode/mode.h"
#include "page/account.h"

static bool start(void)
{
    return WEIR_CHECKED && !is_diverted();
}

#if WEIR_CHECKED

static size_t trim(void)
{
    /* The drain itself unmaps giant blocks. */
    size_t before = account_held();
    wr_checked_drain();
    size_t unmapped = before - min_size(before, account_held());
    return unmapped + MODE_CALL(modes_below(MODE_checked), trim)();
}

/* A seal is good for one address. */
static void *defrag_copy(const void *block, const char *call)
{
    struct checked_block copy = wr_checked_open(block, call);
    copy.start = MODE_CALL(modes_below(MODE_checked), defrag_copy)(block, call);
    if (copy.start) wr_checked_seal(&copy);
    return copy.start;
}

const struct mode wr_checked_mode = {
    .start = start,
    .serve = wr_checked_serve,
    .free = wr_checked_free,
    .block_size = wr_checked_block_size,
    .rounded_size = wr_checked_rounded_size,
    .trim = trim,
    .destroy = wr_checked_destroy,
    .defrag_copy = defrag_copy,
    .compare = wr_checked_compare,
};

#else

const struct mode wr_checked_mode = {.start = start};

#endif
