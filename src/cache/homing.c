#include "cache/homing.h"

#include "remote/dispatch.h"
#include "remote/remote.h"

#include <string.h>

/* A home costs a span that may stay nearly empty, so a bin gets one only once it has this much of
 * the commons in use. The more homes there are for each CPU, the more it takes, up to a span. */
#define MIN_DRAWN_BYTES TUNED(4 * KIB, 128)
#define DRAWN_BYTES_PER_HOME TUNED(512, 16)

/* Enough to notice one stranger in a hundred frees. */
enum { SAMPLED_FREES = TUNED(256, 4) };

static bool has_earned_home(const struct homing *homing, unsigned size_class)
{
    size_t bytes = (size_t)homing->drawn * wr_classes[size_class].bytes;
    if (bytes < MIN_DRAWN_BYTES) return false;
    return bytes >=
           min_size(table_count(&wr_homes) * DRAWN_BYTES_PER_HOME / wr_remote_cpus(), PAGE_BYTES);
}

unsigned wr_homing_source(struct cache *cache, unsigned size_class)
{
    if (!is_homed_class(size_class)) return size_class;
    struct homing *homing = &cache->homing[size_class];
    if (!is_commons(homing->home))
        wr_home_set_use(homing->home, HOME_AWAKE);
    else if (has_earned_home(homing, size_class))
        homing->home = wr_home_open(size_class);
    return homing->home;
}

void wr_homing_note_drawn(struct cache *cache, unsigned size_class, size_t count)
{
    if (!is_homed_class(size_class)) return;
    struct homing *homing = &cache->homing[size_class];
    homing->drawn = (uint16_t)min_size(homing->drawn + count, UINT16_MAX);
}

void wr_homing_overflow(struct cache *cache, unsigned size_class, void **blocks, size_t count)
{
    unsigned home = size_class;
    if (is_homed_class(size_class)) {
        struct homing *homing = &cache->homing[size_class];
        home = homing->home;
        size_t kept = wr_dispatch(home, blocks, count, cache->epoch);
        homing->unsorted |= kept < count;
        homing->drawn -= (uint16_t)min_size(homing->drawn, kept);
        count = kept;
    }
    if (count) wr_remote_send(home, blocks, count, cache->epoch);
}

void wr_homing_sort(struct cache *cache, unsigned size_class)
{
    if (!is_homed_class(size_class) || !cache->homing[size_class].unsorted) return;
    struct homing *homing = &cache->homing[size_class];
    /* What a bin has before it has drawn anything is another thread's, in the commons too. */
    unsigned own_home = is_commons(homing->home) && homing->drawn == 0 ? NO_HOME : homing->home;
    void **base = base_of(cache, size_class);
    size_t count = count_of(cache, size_class), kept = 0;
    for (size_t done = 0, step; done < count; done += step) {
        step = min_size(count - done, MAX_DISPATCHED);
        size_t own = wr_dispatch(own_home, base + done, step, cache->epoch);
        memmove(base + kept, base + done, own * sizeof *base);
        kept += own;
    }
    set_count(cache, size_class, kept);
    homing->unsorted = false;
    if (own_home != NO_HOME) homing_note_strangers(homing, count - kept);
}

bool wr_homing_is_stranger(struct cache *cache, unsigned size_class, const void *block)
{
    if (!is_homed_class(size_class)) return false;
    struct homing *homing = &cache->homing[size_class];
    if (homing->unsorted || homing->to_screen == 0) return false;
    bool is_stranger = home_of_block(block) != homing->home;
    if (is_stranger)
        homing_note_strangers(homing, 1);
    else
        homing->to_screen--;
    return is_stranger;
}

void wr_homing_send_outbox(struct cache *cache, size_t count)
{
    if (count == 0) return;
    for (unsigned size_class = 1; size_class <= LAST_HOMED_CLASS; size_class++)
        shared_store(&cache->homing[size_class].in_outbox, 0, relaxed);
    wr_dispatch(NO_HOME, base_of(cache, OUTBOX), count, cache->epoch);
}

void wr_homing_sample(struct cache *cache)
{
    for (unsigned size_class = 1; size_class <= LAST_HOMED_CLASS; size_class++) {
        struct homing *homing = &cache->homing[size_class];
        if (homing->to_screen < SAMPLED_FREES) homing->to_screen = SAMPLED_FREES;
    }
}

void wr_homing_rest(struct cache *cache)
{
    enum home_use use = shared_load(&cache->owner, relaxed) ? HOME_ASLEEP : HOME_VACANT;
    for (unsigned size_class = 1; size_class <= LAST_HOMED_CLASS; size_class++) {
        struct homing *homing = &cache->homing[size_class];
        homing->drawn = homing->to_screen = 0;
        homing->unsorted = false;
        if (!is_commons(homing->home)) wr_home_set_use(homing->home, use);
    }
}
