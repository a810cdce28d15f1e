/* How a bin of small blocks keeps to its own home.
 *
 * A bin takes whatever its thread frees, without a look, and would hand it out again. So that this
 * does not mix threads' blocks for good, a bin is in one of three states:
 *
 *   trusting    both fast paths are open. Only the blocks that overflow are looked at
 *   unsorted    it is new, or had others' blocks in its overflow. Frees are fast, and the next
 *               allocation sends those blocks home. A thread that only frees stays like this
 *   screening   each free looks up the block's home, and puts another's in the outbox. One stranger
 *               starts it in all bins that have a home, and it lasts while more keep coming. Each
 *               epoch begins like this too, since a bin may never overflow
 *
 * A thread that frees little but the blocks of many others has no lines of its own to protect, and
 * would send each block singly. It resigns itself to reusing them, until the next epoch.
 *
 * The functions are for whoever has the cache BUSY or TAKING, with the bin closed. */
#pragma once

#include "cache/cache.h"
#include "span/class_map.h"
#include "span/span.h"

/* Each stranger pays for so many screened frees. They add up to some tenths of a second, since
 * strangers come in bursts and stop while their sender is preempted. */
enum { SCREENED_FREES = TUNED(4096, 8), MOST_SCREENED_FREES = TUNED(16384, 4) * SCREENED_FREES };

static inline bool is_homed_class(size_t size_class)
{
    return size_class - 1 < LAST_HOMED_CLASS;
}

/* Sends on at most a batch of blocks that a bin has no room for. */
void wr_homing_overflow(struct cache *cache, unsigned size_class, void **blocks, size_t count);

/* Before an allocation: sends the strangers in an unsorted bin home. */
void wr_homing_sort(struct cache *cache, unsigned size_class);

/* Screens a block that is being freed, if the bin does that now. True if it is another's. */
bool wr_homing_is_stranger(struct cache *cache, unsigned size_class, const void *block);

/* Both dispose of the first `count` blocks of the outbox, which are all that it has. The second is
 * for a collector, which is deep in its stack and wants the blocks in their spans. */
void wr_homing_send_outbox(struct cache *cache, size_t count);
void wr_homing_return_outbox(struct cache *cache, size_t count);

/* Screens the next frees of every bin that has a home. */
void wr_homing_screen(struct cache *cache);

static inline bool is_screening(const struct cache *cache, const struct homing *homing)
{
    return cache->tenancy.to_screen > 0 && !homing->unsorted && !is_commons(homing->home);
}

static inline void note_strangers(struct tenancy *tenancy, size_t count)
{
    tenancy->own_frees += tenancy->to_screen_then - tenancy->to_screen;
    tenancy->to_screen = tenancy->to_screen_then =
        (uint32_t)min_size(tenancy->to_screen + count * SCREENED_FREES, MOST_SCREENED_FREES);
}

static inline void homing_count_in_outbox(struct homing *homing)
{
    shared_store(&homing->in_outbox, shared_peek(&homing->in_outbox) + 1, relaxed);
}

/* ---- The fast path of a screening bin ---- */

ALWAYS_INLINE bool has_screened_room(struct cache *cache, size_t bin, uint64_t top, void *block)
{
    return shared_peek(&cache->limit[bin]) == SCREENED_LIMIT && top < cache->homing[bin].limit &&
           slot_at(cache, top)[-1] != block;
}

/* For a caller that has marked the bin, and was refused by bin_has_room(). Takes the mark off. A
 * stranger whose home has the bin's tag passes, as any would in a trusting bin. */
ALWAYS_INLINE bool push_screened(struct cache *cache, size_t bin, uint64_t top, void *block)
{
    if (unlikely(bin == OUTBOX || !has_screened_room(cache, bin, top, block) ||
                 cache->tenancy.to_screen == 0))
        return bin_unmark(cache, bin, top, false);
    struct homing *homing = &cache->homing[bin];
    if (likely(byte_peek(&class_entry_of(block)->home_tag) == tag_of_home(homing->home))) {
        cache->tenancy.to_screen--;
        return bin_push_and_unmark(cache, bin, top, block);
    }
    bin_unmark(cache, bin, top, false);
    top = bin_mark(cache, OUTBOX);
    if (!has_screened_room(cache, OUTBOX, top, block)) return bin_unmark(cache, OUTBOX, top, false);
    note_strangers(&cache->tenancy, 1);
    homing_count_in_outbox(homing);
    return bin_push_and_unmark(cache, OUTBOX, top, block);
}
