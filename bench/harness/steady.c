#include "harness/steady.h"

#include "harness/support.h"

#define MILLISECOND ((size_t)1000000)

enum {
    TURNOVERS = 3,
    TIMED_MS = 500,
    /* Between two looks at the heap. Long enough that waking a row's threads costs little. */
    SLICE_MS = 20,
    /* The least time for which a settled heap has not grown. */
    STILL_MS = 100,
    /* The bounds on a warm-up: for a heap that keeps growing, and for one too big to turn over. */
    GROWING_MS = 2000,
    TURNING_MS = 12000,
    /* A rise in RSS of less than one part in this many is not growth. */
    GROWTH_PARTS = 100,
};

static uint64_t duration(size_t milliseconds)
{
    return bench_work(milliseconds * MILLISECOND);
}

struct steady steady_begin(struct bench *bench, struct pace pace)
{
    return (struct steady){.bench = bench, .pace = pace};
}

/* Only a new high counts, so a heap that swells and shrinks within its old bounds is still. */
static void watch_heap(struct steady *steady, uint64_t now)
{
    size_t resident = resident_bytes();
    if (resident <= steady->resident + steady->resident / GROWTH_PARTS) return;
    steady->resident = resident;
    steady->grew = now;
    steady->operations_at_growth = steady->operations;
}

static bool has_turned_over(const struct steady *steady)
{
    return steady->operations >= TURNOVERS * steady->pace.turnover;
}

/* The longer a heap grew, the wider apart its last rises are, and the longer it must be still. */
static bool is_still(const struct steady *steady, uint64_t now)
{
    uint64_t still = now - steady->grew;
    return still >= duration(STILL_MS) && still >= (steady->grew - steady->began) / 2 &&
           steady->operations - steady->operations_at_growth >= steady->pace.turnover;
}

/* How many steps last `wanted` at the last slice's speed. */
static size_t steps_for(const struct steady *steady, uint64_t now, uint64_t wanted)
{
    double slice = (double)(now - steady->slice_began + 1);
    return 1 + (size_t)((double)steady->steps * (double)wanted / slice);
}

static void start_timing(struct steady *steady, uint64_t now, bool settled)
{
    bench_report(steady->bench, "settled", settled);
    bench_report(steady->bench, "warm_up_operations", (double)steady->operations);
    bench_report(steady->bench, "warm_up_seconds", (double)(now - steady->began) / 1e9);
    /* Half, so that a speed misjudged from one slice does not lengthen the row. */
    steady->steps = steps_for(steady, now, duration(TIMED_MS) / 2);
    steady->timing = true;
    steady->operations = 0;
    bench_start(steady->bench);
    steady->began = now_ns();
}

static void warm_up(struct steady *steady, uint64_t now)
{
    watch_heap(steady, now);
    bool settled = has_turned_over(steady) && is_still(steady, now);
    uint64_t bound = duration(has_turned_over(steady) ? GROWING_MS : TURNING_MS);
    if (settled || now - steady->began >= bound) {
        start_timing(steady, now, settled);
        return;
    }
    /* A few steps say little about the speed of many. */
    size_t fitting = steps_for(steady, now, duration(SLICE_MS)), most = 4 * steady->steps;
    steady->steps = fitting < most ? fitting : most;
}

bool steady_next(struct steady *steady)
{
    uint64_t now = now_ns();
    steady->operations += steady->steps * steady->pace.step;
    if (steady->steps == 0) {
        steady->began = steady->grew = now;
        steady->steps = 1;
    } else if (!steady->timing) {
        warm_up(steady, now);
    } else if (now - steady->began < duration(TIMED_MS)) {
        steady->steps = steps_for(steady, now, duration(TIMED_MS) - (now - steady->began));
    } else {
        bench_stop(steady->bench, steady->operations);
        return false;
    }
    steady->slice_began = now_ns();
    return true;
}
