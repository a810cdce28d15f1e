#include "jemalloc/names.h"

#include "jemalloc/figures.h"
#include "jemalloc/interface.h"

#define LEAF(text, rights, ...)                                \
    {                                                          \
        .name = text, .access = rights, .handler = __VA_ARGS__ \
    }

static const struct node arena[] = {
    LEAF("decay", ACTS, wr_ctl_decay),
    LEAF("destroy", ACTS, wr_ctl_destroy_arena),
    LEAF("dirty_decay_ms", READS | WRITES, wr_ctl_dirty_decay),
    LEAF("muzzy_decay_ms", READS | WRITES, wr_ctl_muzzy_decay),
    LEAF("purge", ACTS, wr_ctl_purge),
    {0},
};

static const struct node arenas[] = {
    LEAF("create", READS | WRITES, wr_ctl_create_arena),
    LEAF("dirty_decay_ms", READS | WRITES, wr_ctl_dirty_decay, .index = ALL_ARENAS),
    LEAF("muzzy_decay_ms", READS | WRITES, wr_ctl_muzzy_decay, .index = ALL_ARENAS),
    LEAF("narenas", READS, wr_ctl_count_arenas),
    {0},
};

static const struct node prof[] = {
    LEAF("dump", WRITES, wr_ctl_dump_profile),
    {0},
};

static const struct node stats[] = {
    LEAF("active", READS, wr_ctl_figure, .index = ACTIVE),
    LEAF("allocated", READS, wr_ctl_figure, .index = ALLOCATED),
    LEAF("mapped", READS, wr_ctl_figure, .index = MAPPED),
    LEAF("metadata", READS, wr_ctl_figure, .index = METADATA),
    LEAF("resident", READS, wr_ctl_figure, .index = RESIDENT),
    LEAF("retained", READS, wr_ctl_figure, .index = RETAINED),
    {0},
};

static const struct node tcache[] = {
    LEAF("create", READS, wr_ctl_create_cache),
    LEAF("destroy", WRITES, wr_ctl_destroy_cache),
    LEAF("flush", WRITES, wr_ctl_flush_cache),
    {0},
};

static const struct node thread_tcache[] = {
    LEAF("enabled", READS | WRITES, wr_ctl_own_cache_enabled),
    LEAF("flush", ACTS, wr_ctl_flush_own_cache),
    {0},
};

/* No "allocated" or "peak": weir's fast paths count nothing. */
static const struct node thread[] = {
    LEAF("idle", ACTS, wr_ctl_flush_own_cache),
    {.name = "tcache", .children = thread_tcache},
    {0},
};

static const struct node top[] = {
    {.name = "arena", .children = arena, .is_per_arena = true},
    {.name = "arenas", .children = arenas},
    LEAF("background_thread", READS | WRITES, wr_ctl_background),
    LEAF("epoch", READS | WRITES, wr_ctl_epoch),
    {.name = "prof", .children = prof},
    {.name = "stats", .children = stats},
    {.name = "tcache", .children = tcache},
    {.name = "thread", .children = thread},
    LEAF("version", READS, wr_ctl_version),
    {0},
};

const struct node wr_root = {.children = top};
