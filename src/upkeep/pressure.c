#include "upkeep/pressure.h"

#include "config/cgroup.h"
#include "config/options.h"
#include "page/account.h"
#include "platform/os.h"

/* The delay falls in a straight line from all of it to none between these shares of the limit. */
enum { CALM_PERCENT = 70, URGENT_PERCENT = 90, FULL_PRESSURE = URGENT_PERCENT - CALM_PERCENT };

/* A reading costs a dozen system calls or more. While all is calm it is taken this often, and a
 * small heap never takes one. */
enum { CALM_INTERVAL_MS = 2000 };
#define MIN_WATCHED_BYTES (8 * MIB)

/* After this long the scavenger is asleep or gone, and what others used then says nothing. */
enum { STALE_MS = 10000 };

/* Any thread; the latest writer wins. A limit of 0 is none. */
static struct {
    OWN_LINE shared_word lowest_limit;
    shared_word read_ms; /* the rest is of that time */
    shared_word limit;
    shared_word usage;
    shared_word held;
} pressure;

void wr_pressure_start(uint64_t limit)
{
    shared_store(&pressure.lowest_limit, limit, relaxed);
}

static uint64_t reading_age_ms(void)
{
    uint64_t then = shared_load(&pressure.read_ms, relaxed), now = wr_os_now_ms();
    return then ? now - min_size(then, now) : STALE_MS;
}

/* 0 to FULL_PRESSURE. */
static uint64_t level(void)
{
    uint64_t limit = shared_load(&pressure.lowest_limit, relaxed), usage = account_unswept();
    if (!limit) return 0;
    if (reading_age_ms() < STALE_MS) {
        limit = shared_load(&pressure.limit, relaxed);
        usage += shared_load(&pressure.usage, relaxed);
        usage -= min_size(usage, shared_load(&pressure.held, relaxed));
    }
    return clamp_size(usage / (limit / 100 + 1), CALM_PERCENT, URGENT_PERCENT) - CALM_PERCENT;
}

void wr_pressure_update(void)
{
    if (!wr_os_may_call_kernel()) return;
    uint64_t held = account_unswept();
    if (level() == 0 && (reading_age_ms() < CALM_INTERVAL_MS || held < MIN_WATCHED_BYTES)) return;
    struct cgroup_memory memory;
    bool limited = wr_cgroup_memory(&memory);
    shared_store(&pressure.limit, memory.limit, relaxed);
    shared_store(&pressure.usage, memory.usage, relaxed);
    shared_store(&pressure.held, held, relaxed);
    shared_store(&pressure.read_ms, wr_os_now_ms(), relaxed);
    shared_store(&pressure.lowest_limit, limited ? memory.lowest_limit : 0, relaxed);
}

uint64_t wr_pressure_delay_ms(void)
{
    uint64_t delay = option(OPTION_PURGE_DELAY), now = level();
    return now == 0 || delay == PURGE_NEVER ? delay : delay / FULL_PRESSURE * (FULL_PRESSURE - now);
}
