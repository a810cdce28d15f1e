#include "upkeep/decay.h"

#include "cache/bin.h"
#include "cache/budget.h"
#include "cache/collect.h"
#include "config/cgroup.h"
#include "config/options.h"
#include "page/account.h"
#include "page/giant.h"
#include "page/huge_pages.h"
#include "platform/os.h"
#include "remote/remote.h"
#include "span/sweep.h"
#include "upkeep/homes.h"
#include "upkeep/offset.h"
#include "upkeep/pressure.h"
#include "upkeep/recall.h"

/* A tick is a quarter of the delay. A cache is collected after one idle tick or two. */
enum { TICKS_PER_DELAY = 4, MIN_TICK_MS = 10, MAX_TICK_MS = 1000 };

/* Freed blocks take up to this many delays to go back: through a cache, a list, a span and a sweep.
 */
enum { DELAYS_TO_DECAY = 3 };

/* The heap counts as grown after this share of its size, or at least this many bytes. */
enum { GROWTH_SHARE = 128 };
#define MIN_GROWTH_BYTES (TUNED(2048, 512) * KIB)

/* It takes two passes to collect an idle cache. They come this much sooner while the caches are
 * over their budget, or threads that take turns would grow the heap by two steps each time round.
 */
enum { OVER_BUDGET_HASTE = 4 };

/* Any thread. Slow paths read it all the time, and it changes a few times a second. */
static struct {
    OWN_LINE shared_word next_tick_ms;
    shared_word held_at_last_tidy;
    shared_word tidy_steps_left;
    shared_word home_steps_left;
    shared_word home_sorting; /* for those steps: an enum sorting */
    shared_word purge_steps_left;
    shared_word purge_passes;
    shared_word passes_to_decay;
    shared_word pending;
} decay;

/* What may not be asked of the kernel later. */
EARLY_CONSTRUCTOR static void start_decay(void)
{
    wr_options_load();
    if (option(OPTION_HUGE_PAGES)) wr_huge_pages_start(wr_os_huge_page_offer());
    if (option(OPTION_PURGE_DELAY) != PURGE_NEVER) wr_pressure_start(wr_cgroup_lowest_limit());
}

static void purge_slice(size_t slice, struct purge *purge)
{
    struct region *region = region_at(slice / REGION_SLICES);
    if (!region) return;
    wr_sweep_slice(region, slice % REGION_SLICES, purge);
    wr_purge_slice(region, slice % REGION_SLICES, purge);
    /* Passes run downwards, so this is the region's last slice. */
    if (slice % REGION_SLICES == 0) wr_purge_addresses(region, purge);
}

size_t wr_decay_purge_all(uint64_t delay_ms, bool sweep)
{
    struct purge purge = {.now_ms = wr_os_now_ms(), .delay_ms = delay_ms};
    wr_giant_purge(&purge);
    if (!sweep) wr_purge_dirty_tiles(&purge);
    for (size_t left = sweep ? region_count() * REGION_SLICES : 0; left > 0; left--)
        purge_slice(left - 1, &purge);
    return purge.bytes;
}

/* A pass that is still under way goes on, so that its last steps are never starved. */
static bool start_pass(shared_word *steps_left, size_t steps)
{
    uint64_t none = 0;
    return shared_cas(steps_left, &none, steps, relaxed);
}

static void start_tidy_pass(enum epoch_cause cause)
{
    if (start_pass(&decay.tidy_steps_left, LAST_CLASS + wr_cache_groups()))
        wr_cache_new_epoch(cause);
    if (start_pass(&decay.home_steps_left, wr_home_groups()))
        shared_store(&decay.home_sorting,
                     cause == FOR_GROWTH ? SORT_IF_WORTHWHILE : SORT_IF_CHANGED, relaxed);
}

static void start_purge_pass(void)
{
    if (start_pass(&decay.purge_steps_left, 1 + region_count() * REGION_SLICES))
        shared_add(&decay.purge_passes, 1, relaxed);
}

void wr_decay_tick(void)
{
    uint64_t now = wr_os_now_ms(), due = shared_load(&decay.next_tick_ms, relaxed);
    if (now < due || option(OPTION_PURGE_DELAY) == PURGE_NEVER) return;
    uint64_t tick = clamp_size(wr_pressure_delay_ms() / TICKS_PER_DELAY, MIN_TICK_MS, MAX_TICK_MS);
    if (!shared_cas(&decay.next_tick_ms, &due, now + tick, relaxed)) return;
    shared_store(&decay.passes_to_decay,
                 DELAYS_TO_DECAY * max_size(option(OPTION_PURGE_DELAY) / tick, TICKS_PER_DELAY),
                 relaxed);
    if (due == 0) return; /* the very first tick only starts the clock */
    wr_pressure_update();
    wr_offset_tick();
    start_tidy_pass(FOR_TIME);
    start_purge_pass();
}

static bool is_growth(size_t added, size_t held)
{
    size_t step = max_size(MIN_GROWTH_BYTES, held / GROWTH_SHARE);
    return added >= step || (added >= step / OVER_BUDGET_HASTE && wr_budget_is_spent());
}

void wr_decay_note_growth(void)
{
    wr_offset_growth();
    uint64_t held = account_held(), mark = shared_load(&decay.held_at_last_tidy, relaxed);
    if (held >= mark && !is_growth(held - mark, mark)) return;
    if (!shared_cas(&decay.held_at_last_tidy, &mark, held, relaxed) || held < mark) return;
    start_tidy_pass(FOR_GROWTH);
    /* Near the control group's limit, growth could outrun the scavenger. */
    uint64_t delay = wr_pressure_delay_ms();
    if (delay < option(OPTION_PURGE_DELAY)) wr_decay_purge_all(delay, true);
}

static bool take_step(shared_word *steps_left, size_t *step)
{
    uint64_t left = shared_load(steps_left, relaxed);
    /* A failed CAS means that another thread took a step. A step of a later pass is as good. */
    while (left > 0 && !shared_cas(steps_left, &left, left - 1, relaxed)) {
    }
    *step = left - 1;
    return left > 0;
}

static void note_pending(bool pending)
{
    if (pending) shared_store(&decay.pending, true, relaxed);
}

static void home_step(size_t step)
{
    struct home_visit visit = {.epoch = wr_cache_epoch() - 1};
    visit.sorting = (enum sorting)shared_load(&decay.home_sorting, relaxed);
    bool unfinished = wr_homes_visit(step, &visit);
    /* If another step was taken meanwhile, that one is repeated, and this waits for a later pass.
     */
    if (unfinished) shared_add(&decay.home_steps_left, 1, relaxed);
    note_pending(visit.pending || visit.blocks);
}

/* These two return whether they found work: a step that finds none is too cheap to count. */
static bool tidy_step(size_t step)
{
    struct collection collection = {0};
    if (step >= LAST_CLASS)
        wr_collect_group(step - LAST_CLASS, &collection);
    else
        collection.blocks =
            wr_remote_age((unsigned)step + 1, wr_cache_epoch() - 1, &collection.pending);
    note_pending(collection.pending || collection.blocks);
    return collection.blocks || step >= LAST_CLASS;
}

static bool purge_step(size_t step)
{
    struct purge purge = {.now_ms = wr_os_now_ms(), .delay_ms = wr_pressure_delay_ms()};
    /* With no delay, the next pass would break the huge page again. */
    purge.may_restore = purge.delay_ms > 0 && purge.delay_ms == option(OPTION_PURGE_DELAY);
    if (step > 0) {
        purge_slice(step - 1, &purge);
    } else {
        wr_giant_purge(&purge);
        wr_remote_purge_records();
    }
    note_pending(purge.pending);
    return purge.bytes || step % REGION_SLICES == 0;
}

bool wr_decay_tidy_step(void)
{
    size_t step;
    while (take_step(&decay.tidy_steps_left, &step))
        if (tidy_step(step)) return true;
    if (!take_step(&decay.home_steps_left, &step)) return false;
    home_step(step);
    return true;
}

bool wr_decay_step(void)
{
    size_t step;
    bool worked = wr_decay_tidy_step();
    while (!worked && take_step(&decay.purge_steps_left, &step)) worked = purge_step(step);
    uint64_t passes = shared_load(&decay.purge_passes, relaxed);
    wr_recall_if_needed(passes, passes + shared_load(&decay.passes_to_decay, relaxed));
    return worked;
}

uint64_t wr_decay_ms_to_next_tick(void)
{
    uint64_t now = wr_os_now_ms(), due = shared_load(&decay.next_tick_ms, relaxed);
    return due - min_size(now, due);
}

bool wr_decay_take_pending(void)
{
    return shared_swap(&decay.pending, false, relaxed);
}
