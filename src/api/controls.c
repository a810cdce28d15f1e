#include "api/controls.h"

#include "cache/collect.h"
#include "check/guard_pool.h"
#include "config/options.h"
#include "heap/companion.h"
#include "mode/mode.h"
#include "mode/profiled.h"
#include "profile/profile_file.h"
#include "stats/census.h"
#include "upkeep/decay.h"
#include "upkeep/lifecycle.h"

#include <errno.h>

_Static_assert(DELAY_NEVER == PURGE_NEVER, "delays pass through unchanged");

static struct totals totals(void)
{
    struct census census;
    wr_census_take(&census, CENSUS_BLOCKS);
    return (struct totals){
        .live_bytes = census.live_bytes,
        .dirty_bytes = census.dirty_bytes,
        .metadata_bytes = census.metadata_bytes,
        .held_bytes = census.held_bytes,
        .mapped_bytes = census.mapped_bytes,
    };
}

static uint64_t delay(void)
{
    return option(OPTION_PURGE_DELAY);
}

static bool set_delay(uint64_t delay_ms)
{
    if (delay_ms > MAX_PURGE_DELAY_MS && delay_ms != PURGE_NEVER) return false;
    wr_option_set(OPTION_PURGE_DELAY, delay_ms);
    return true;
}

static bool background(void)
{
    return option(OPTION_BACKGROUND);
}

static void set_background(bool on)
{
    wr_notice_fork();
    wr_option_set(OPTION_BACKGROUND, on);
    wr_scavenger_see_off();
}

static void decay(void)
{
    wr_notice_fork();
    if (delay() != PURGE_NEVER) wr_decay_purge_all(delay(), true);
}

static void empty_own_cache(void)
{
    wr_notice_fork();
    wr_collect_own();
}

static bool resize_in_place(void *block, size_t size)
{
    wr_notice_fork();
    if (first_mode(modes_below(MODE_guarded)) != &wr_plain_mode || is_guarded(block) ||
        wr_profiled_minds(block) || !wr_heap_resize_in_place(block, size, "xallocx"))
        return false;
    wr_scavenger_wake();
    return true;
}

static int write_profile(const char *path)
{
    if (!option(OPTION_PROFILE)) return ENODATA;
    return path ? wr_profile_file_write(path) : wr_profile_file_write_chosen();
}

const struct controls *weir_private_controls(unsigned version)
{
    static const struct controls controls = {
        .totals = totals,
        .delay = delay,
        .set_delay = set_delay,
        .background = background,
        .set_background = set_background,
        .lacks_scavenger = wr_scavenger_is_missing,
        .decay = decay,
        .empty_own_cache = empty_own_cache,
        .resize_in_place = resize_in_place,
        .write_profile = write_profile,
    };
    wr_options_load();
    return version == COMPANION_VERSION ? &controls : NULL;
}
