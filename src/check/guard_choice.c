#include "check/guard_choice.h"

#include "cache/countdown.h"
#include "cache/shelf.h"
#include "config/options.h"
#include "platform/hash.h"
#include "platform/os.h"
#include "upkeep/ration.h"

/* ---- Sampling ---- */

/* A sample costs some microseconds, most of them the kernel's. At the default rate, a process that
 * allocates fast gets only so many. */
enum { DEFAULT_RATE = TUNED(8192, 2), SAMPLE_BURST = 64, SAMPLE_INTERVAL_MS = 10 };

/* Any thread. */
static struct {
    OWN_LINE shared_word draws;
    struct ration samples;
} chance;

/* The address differs from run to run, and the time between the children of one parent. */
uint64_t wr_guard_random(void)
{
    uint64_t seed = scramble((uintptr_t)&chance + wr_os_now_ms());
    return scramble(seed + shared_add(&chance.draws, 1, relaxed));
}

bool wr_guard_is_sample(bool is_eligible)
{
    static THREAD_LOCAL bool has_counted;
    uint64_t chosen = option(OPTION_GUARD), rate = chosen == GUARD_ON ? DEFAULT_RATE : chosen;
    if (!has_counted) {
        has_counted = true;
        /* Its cache may be older than the options. */
        wr_shelves_direct_malloc();
        /* As likely anywhere, so that threads which allocate little have their share. */
        uint64_t first = wr_guard_random() % rate;
        wr_countdown = (int64_t)first - 1;
        if (first > 0) return false;
    }
    /* Gaps vary, so as not to fall in step with a loop. */
    wr_countdown = (int64_t)(wr_guard_random() % (2 * rate - 1));
    if (!is_eligible) return false;
    return chosen != GUARD_ON || ration_take(&chance.samples, SAMPLE_BURST, SAMPLE_INTERVAL_MS);
}

/* ---- Admission ----
 * A block cannot be moved out of its slot, and some live for ever. So the fuller the pool is, the
 * more a sample must promise to leave:
 *
 *   slots taken   who gets one
 *   under 1/2     any sample
 *   under 3/4     one whose origin has no slot
 *   under 15/16   one such whose origin has freed a sample before, or a trial
 *   the rest      a trial: one such, after a pause that doubles with each trial that is still live
 *
 * A year of trials that never end takes under 30 slots. The counts are hints, and may race. */

/* Enough to see past a few wrappers of malloc, and too few for recursion to make many origins. */
enum { ORIGIN_FRAMES = 6 };
enum { FIRST_TRIAL_PAUSE_MS = 100, MAX_DOUBLINGS = 40 };

/* The low bits of an origin. */
enum { ON_TRIAL = 1, NOT_ZERO = 2, ORIGIN_UNIT = 4 };

static size_t bucket_of(uint64_t origin)
{
    return origin / ORIGIN_UNIT % ORIGIN_BUCKETS;
}

static bool begin_trial(struct guard_pool *pool)
{
    uint64_t now = wr_os_now_ms(), due = shared_load(&pool->next_trial_ms, relaxed);
    uint64_t pause = (uint64_t)FIRST_TRIAL_PAUSE_MS
                     << min_size(shared_load(&pool->trials, relaxed), MAX_DOUBLINGS);
    if (now < due || !shared_cas(&pool->next_trial_ms, &due, now + pause, relaxed)) return false;
    shared_add(&pool->trials, 1, relaxed);
    return true;
}

uint64_t wr_guard_admit(struct guard_pool *pool, const struct trace *trace, size_t live)
{
    uint64_t origin = 0;
    for (size_t i = 0; i < ORIGIN_FRAMES; i++) origin = scramble(origin + trace->frames[i]);
    origin = round_down(origin, ORIGIN_UNIT) | NOT_ZERO;
    size_t bucket = bucket_of(origin), sixteenths = live * 16 / pool->most_live;
    if (sixteenths >= 8 && shared_load(&pool->origins[bucket].live, relaxed)) return 0;
    bool is_proven = shared_load(&pool->origins[bucket].last_freed, relaxed) == origin;
    if (sixteenths >= (is_proven ? 15 : 12)) {
        if (!begin_trial(pool)) return 0;
        origin |= ON_TRIAL;
    }
    shared_add(&pool->origins[bucket].live, 1, relaxed);
    return origin;
}

void wr_guard_dismiss(struct guard_pool *pool, uint64_t origin)
{
    size_t bucket = bucket_of(origin);
    shared_store(&pool->origins[bucket].last_freed, origin & ~(uint64_t)ON_TRIAL, relaxed);
    shared_sub(&pool->origins[bucket].live, 1, relaxed);
    if (!(origin & ON_TRIAL)) return;
    shared_sub(&pool->trials, 1, relaxed);
    shared_store(&pool->next_trial_ms, 0, relaxed);
}
