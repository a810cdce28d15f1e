/* What the names of mallctl() do; names.c says which is which. Each handler returns 0 or an error
 * number, and is called only with the access that its name allows. */
#pragma once

#include "jemalloc/call.h"

typedef int handler(const struct call *call);

/* arena_handlers.c */
handler wr_ctl_count_arenas, wr_ctl_create_arena, wr_ctl_destroy_arena;

/* cache_handlers.c */
handler wr_ctl_own_cache_enabled, wr_ctl_flush_own_cache;
handler wr_ctl_create_cache, wr_ctl_flush_cache, wr_ctl_destroy_cache;

/* decay_handlers.c */
handler wr_ctl_purge, wr_ctl_decay, wr_ctl_dirty_decay, wr_ctl_muzzy_decay, wr_ctl_background;

/* report_handlers.c */
handler wr_ctl_version, wr_ctl_epoch, wr_ctl_figure, wr_ctl_dump_profile;
