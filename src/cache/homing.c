#include "cache/homing.h"

#include "remote/dispatch.h"
#include "remote/remote.h"

#include <string.h>

/* A look at every block that overflows would cost as much as its free. A stranger that is missed
 * travels with the rest, and is met again when it is next freed. */
enum { SAMPLE_STRIDE = TUNED(16, 2) };

/* A thread resigns if it frees fewer of its own blocks than this share of the others'. */
enum { RESIGNING_SHARE = 4 };

/* An outbox for so many homes is mixed. */
enum { MIXED_PARTS = TUNED(3, 2) };

void wr_homing_screen(struct cache *cache)
{
    if (cache->tenancy.is_resigned) return;
    /* An open bin would go on trusting. */
    if (cache->tenancy.to_screen == 0)
        for (unsigned size_class = 1; size_class <= LAST_HOMED_CLASS; size_class++)
            if (!is_commons(cache->homing[size_class].home)) bin_close(cache, size_class);
    if (cache->tenancy.to_screen < SCREENED_FREES)
        cache->tenancy.to_screen = cache->tenancy.to_screen_then = SCREENED_FREES;
}

/* The home of every sampled block, if they agree; else NO_HOME. */
static unsigned sampled_home(unsigned size_class, void *const *blocks, size_t count)
{
    unsigned home = home_of_block(blocks[0]);
    for (size_t i = SAMPLE_STRIDE; i < count; i += SAMPLE_STRIDE)
        if (home_of_block(blocks[i]) != home) return NO_HOME;
    return kind_of_home(home) == size_class ? home : NO_HOME;
}

void wr_homing_overflow(struct cache *cache, unsigned size_class, void **blocks, size_t count)
{
    if (!is_homed_class(size_class)) {
        wr_remote_send(size_class, blocks, count, cache->epoch);
        return;
    }
    struct homing *homing = &cache->homing[size_class];
    unsigned home = sampled_home(size_class, blocks, count);
    if (home == NO_HOME || (home == homing->home && homing->unsorted)) {
        home = homing->home;
        struct dispatch dispatch = {.own_home = home, .epoch = cache->epoch, .may_mix = true};
        size_t kept = wr_dispatch(&dispatch, blocks, count);
        homing->unsorted |= kept < count && !cache->tenancy.is_resigned;
        count = kept;
    }
    if (count) wr_remote_send(home, blocks, count, cache->epoch);
    if (home == homing->home)
        homing->drawn -= (uint16_t)min_size(homing->drawn, count);
    else
        homing->unsorted = !cache->tenancy.is_resigned;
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
        struct dispatch dispatch = {.own_home = own_home, .epoch = cache->epoch};
        size_t own = wr_dispatch(&dispatch, base + done, step);
        memmove(base + kept, base + done, own * sizeof *base);
        kept += own;
    }
    set_count(cache, size_class, kept);
    homing->unsorted = false;
    if (is_commons(homing->home) || kept == count || cache->tenancy.is_resigned) return;
    wr_homing_screen(cache);
    note_strangers(&cache->tenancy, count - kept);
}

bool wr_homing_is_stranger(struct cache *cache, unsigned size_class, const void *block)
{
    if (!is_homed_class(size_class)) return false;
    struct homing *homing = &cache->homing[size_class];
    if (!is_screening(cache, homing)) return false;
    bool is_stranger = home_of_block(block) != homing->home;
    if (is_stranger)
        note_strangers(&cache->tenancy, 1);
    else
        cache->tenancy.to_screen--;
    return is_stranger;
}

static void count_outbox_as_empty(struct cache *cache)
{
    for (unsigned size_class = 1; size_class <= LAST_HOMED_CLASS; size_class++)
        shared_store(&cache->homing[size_class].in_outbox, 0, relaxed);
}

void wr_homing_return_outbox(struct cache *cache, size_t count)
{
    if (count == 0) return;
    count_outbox_as_empty(cache);
    wr_dispatch_to_spans(base_of(cache, OUTBOX), count);
}

void wr_homing_send_outbox(struct cache *cache, size_t count)
{
    if (count == 0) return;
    count_outbox_as_empty(cache);
    struct dispatch dispatch = {.own_home = NO_HOME, .epoch = cache->epoch};
    wr_dispatch(&dispatch, base_of(cache, OUTBOX), count);
    struct tenancy *tenancy = &cache->tenancy;
    tenancy->was_mixed = dispatch.parts >= MIXED_PARTS;
    if (dispatch.is_scattered && tenancy->own_frees < count / RESIGNING_SHARE) {
        tenancy->is_resigned = true;
        tenancy->to_screen = 0;
    }
    tenancy->own_frees = 0;
}
