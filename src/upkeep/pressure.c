#include "upkeep/pressure.h"

#include "config/cgroup.h"
#include "config/options.h"
#include "page/account.h"
#include "platform/os.h"

/* The delay falls in a straight line from all of it to none between these shares of the limit. */
enum { CALM_PERCENT = 70, URGENT_PERCENT = 90, FULL_PRESSURE = URGENT_PERCENT - CALM_PERCENT };

/* A reading costs a dozen system calls or more. While all is calm it is taken this often, and when
 * the heap has grown by half of the room that was left. A small heap never takes one. */
enum { CALM_INTERVAL_MS = 2000 };
#define MIN_WATCHED_BYTES (8 * MIB)

/* Any thread; the latest writer wins. */
static struct {
    OWN_LINE shared_word level; /* 0 to FULL_PRESSURE */
    shared_word next_reading_ms;
    shared_word next_reading_held;
} pressure;

void wr_pressure_update(bool grown)
{
    uint64_t now = wr_os_now_ms(), held = account_held();
    bool calm = shared_load(&pressure.level, relaxed) == 0;
    bool due = grown ? held >= shared_load(&pressure.next_reading_held, relaxed)
                     : now >= shared_load(&pressure.next_reading_ms, relaxed);
    if (calm && (!due || held < MIN_WATCHED_BYTES)) return;

    struct cgroup_memory memory;
    uint64_t percent = 0, room = UINT64_MAX;
    if (wr_cgroup_memory(&memory)) {
        uint64_t hundredth = memory.limit / 100 + 1, calm_usage = hundredth * CALM_PERCENT;
        percent = memory.usage / hundredth;
        room = calm_usage - min_size(memory.usage, calm_usage);
    }
    shared_store(&pressure.level, clamp_size(percent, CALM_PERCENT, URGENT_PERCENT) - CALM_PERCENT,
                 relaxed);
    shared_store(&pressure.next_reading_ms, now + CALM_INTERVAL_MS, relaxed);
    shared_store(&pressure.next_reading_held, held + room / 2, relaxed);
}

uint64_t wr_pressure_delay_ms(void)
{
    uint64_t delay = option(OPTION_PURGE_DELAY), level = shared_load(&pressure.level, relaxed);
    return level == 0 || delay == PURGE_NEVER ? delay
                                              : delay / FULL_PRESSURE * (FULL_PRESSURE - level);
}
