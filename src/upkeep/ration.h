/* Allows something a few times in a row, and after that once in each interval. */
#pragma once

#include "platform/os.h"

/* Any thread. Threads that race may each get the same turn, which costs only time. */
struct ration {
    shared_word paid_until_ms;
};

static inline bool ration_take(struct ration *ration, uint64_t burst, uint64_t interval_ms)
{
    uint64_t now = wr_os_now_ms();
    uint64_t paid_until = max_size(shared_load(&ration->paid_until_ms, relaxed), now);
    if (paid_until > now + (burst - 1) * interval_ms) return false;
    shared_store(&ration->paid_until_ms, paid_until + interval_ms, relaxed);
    return true;
}
