#include "cache/bin.h"

#include "cache/budget.h"
#include "cache/homing.h"
#include "cache/owner.h"
#include "cache/shelf.h"
#include "cache/tenancy.h"
#include "page/account.h"
#include "platform/memory.h"
#include "remote/dispatch.h"
#include "remote/remote.h"
#include "span/supply.h"

#include <string.h>

/* The most that a bin holds, though it may always hold two blocks. */
enum { MAX_BIN_BLOCKS = TUNED(8192, 16) };
#define MAX_BIN_BYTES (512 * KIB)

/* A bin for more blocks than this is deep. It serves a thread that builds something of thousands of
 * blocks and drops it, over and over, and stays deep only for as long as that goes on. */
enum { SHALLOW_BLOCKS = TUNED(512, 8), DEEP_GROWTH = 4 };

_Static_assert(CACHE_BYTES < MARK, "an offset and a top at rest can be told apart");

/* An array has room for several doublings, so that the ones it outgrew waste little. */
enum { FIRST_ARRAY_ROOM = 4, ARRAY_GROWTH = 8 };

/* A bin beyond ASSURED_BIN_BYTES grows only after so many misses in one epoch. Fewer cost next to
 * no time, and blocks that lie idle cost memory and page faults. */
enum { MISSES_TO_GROW = TUNED(32, 2), MISSES_TO_DEEPEN = TUNED(255, 2) };
enum { MISSES_TO_STAY = TUNED(8, 1) };

/* See most_from_spans(). */
enum { REFILL_BYTES_PER_SPAN = TUNED(2048, 64), MIN_HOME_REFILL = TUNED(16, 2) };

/* Sending an outbox is the longest step of a steady heap, so it goes when it has this many blocks;
 * the fewer if they are for several homes, each of which costs a cache miss or two. */
enum { LIGHT_OUTBOX_BLOCKS = TUNED(64, 4), MIXED_OUTBOX_BLOCKS = TUNED(10, 3) };

/* It waits for more, which make fuller batches, unless own frees outnumber them so many times. */
enum { LIGHT_TRAFFIC_SHARE = 4 };

/* Warming such a cache up again costs more than its blocks are worth. */
#define SMALL_CACHE_BYTES (TUNED(256, 64) * KIB)

/* An arena is charged as it is used, by the smallest kernel page. */
#define CHARGE_STEP (4 * KIB)

enum miss { NO_MISS, RAN_EMPTY, RAN_FULL };

/* Any thread. Every slow path reads it. */
static struct {
    OWN_LINE shared_word current;
    shared_word last_drain;
    shared_word last_for_all; /* the latest that was not FOR_GROWTH */
} epochs;

uint64_t wr_cache_new_epoch(enum epoch_cause cause)
{
    uint64_t epoch = shared_add(&epochs.current, 1, relaxed) + 1;
    if (cause == FOR_SHORTAGE) shared_store(&epochs.last_drain, epoch, relaxed);
    if (cause != FOR_GROWTH) shared_store(&epochs.last_for_all, epoch, relaxed);
    return epoch;
}

bool wr_cache_is_spared(const struct cache *cache, uint64_t since_epoch)
{
    return shared_load(&epochs.last_for_all, relaxed) < since_epoch &&
           capacity_of(cache) < SMALL_CACHE_BYTES && !shelves_of(cache) &&
           shared_load(&cache->owner, relaxed) != 0;
}

uint64_t wr_cache_epoch(void)
{
    return shared_load(&epochs.current, relaxed);
}

/* ---- A bin's array ---- */

static shared_word is_watched; /* set once, by any thread */
shared_word wr_watch_ends_ms;

static bool is_watched_now(void)
{
    return shared_load(&is_watched, relaxed) | shared_load(&wr_watch_ends_ms, relaxed);
}

void wr_cache_watch(void)
{
    if (!shared_swap(&is_watched, true, relaxed) && has_cache()) cache_close(wr_thread_cache);
}

static void open_bin(struct cache *cache, unsigned size_class)
{
    uint64_t base = shared_load(&cache->base[size_class], relaxed);
    size_t bytes = cache->bins[size_class].capacity * sizeof(void *);
    uint64_t floor = is_watched_now() ? base | WATCHED : base;
    bool may_pop = size_class != OUTBOX, screened = size_class == OUTBOX;
    if (is_homed_class(size_class)) {
        const struct homing *homing = &cache->homing[size_class];
        may_pop = !homing->unsorted;
        screened = is_screening(cache, homing);
    }
    cache->bins[size_class].used = true;
    if (screened) cache->homing[size_class].limit = (uint32_t)(base + bytes);
    SIGNAL_FENCE();
    shared_store(&cache->floor[size_class], may_pop ? floor : CLOSED_FLOOR, relaxed);
    shared_store(&cache->limit[size_class], screened ? SCREENED_LIMIT : base + bytes, relaxed);
}

static void push(struct cache *cache, unsigned size_class, void *block)
{
    size_t count = count_of(cache, size_class);
    base_of(cache, size_class)[count] = block;
    set_count(cache, size_class, count + 1);
}

static void **take_slots(struct cache *cache, size_t slots)
{
    if (cache->arena_used + slots > ARENA_SLOTS) return NULL;
    size_t end =
        round_up(sizeof *cache + (cache->arena_used + slots) * sizeof(void *), CHARGE_STEP);
    if (end > CACHE_CHARGE + cache->arena_charged) {
        if (!wr_account_records(end - CACHE_CHARGE - cache->arena_charged)) return NULL;
        cache->arena_charged = end - CACHE_CHARGE;
    }
    cache->arena_used += slots;
    return cache->arena + cache->arena_used - slots;
}

static bool move_to_larger_array(struct cache *cache, unsigned size_class, size_t room)
{
    size_t deep = room > SHALLOW_BLOCKS ? room : 0;
    if ((cache->arena_deep + deep) * sizeof(void *) > DEEP_ARRAYS_BYTES) return false;
    /* The slot before, and those for what wr_span_take() gives beyond what was wanted. */
    void **array = take_slots(cache, room + max_size(wr_classes[size_class].line_group, 1));
    if (!array) return false;
    cache->arena_deep += deep;
    size_t count = count_of(cache, size_class);
    array[0] = NULL;
    if (count) memcpy(array + 1, base_of(cache, size_class), count * sizeof *array);
    shared_store(&cache->base[size_class], (uintptr_t)(array + 1) - (uintptr_t)cache, relaxed);
    set_count(cache, size_class, count);
    cache->bins[size_class].room = (uint16_t)room;
    return true;
}

static void send_outbox(struct cache *cache)
{
    wr_homing_send_outbox(cache, count_of(cache, OUTBOX));
    set_count(cache, OUTBOX, 0);
}

/* ---- Sizing ---- */

static size_t grown(size_t blocks, size_t factor, size_t most)
{
    return min_size(blocks < SHALLOW_BLOCKS ? min_size(blocks * factor, SHALLOW_BLOCKS)
                                            : blocks * DEEP_GROWTH,
                    most);
}

static bool is_cheap(size_t capacity, const struct size_class *info)
{
    return capacity <= 2 ||
           (capacity <= SHALLOW_BLOCKS && capacity * info->bytes <= ASSURED_BIN_BYTES);
}

/* A bin grows each time that it runs empty or full. Beyond one batch, it does so only when it
 * swings from one to the other within a distance that a larger bin could span: a thread that
 * allocates or frees for long stretches gains nothing more. */
static void note_miss(struct cache *cache, unsigned size_class, enum miss miss)
{
    const struct size_class *info = &wr_classes[size_class];
    struct bin *bin = &cache->bins[size_class];
    size_t most = clamp_size((uint32_t)MAX_BIN_BYTES / info->bytes, 2, MAX_BIN_BLOCKS);
    bool is_in_reach = (size_t)bin->streak * info->batch < most;
    bool swung = bin->last_miss != miss && is_in_reach;
    bin->streak = bin->last_miss != miss ? 0 : bin->streak + is_in_reach;
    bin->last_miss = (uint8_t)miss;
    bin->misses += bin->misses < MISSES_TO_DEEPEN;
    size_t capacity = max_size(grown(bin->capacity, 2, most), 1);
    if (swung || bin->capacity <= SHALLOW_BLOCKS)
        bin->is_earned |= is_cheap(bin->capacity, info) || bin->misses >= MISSES_TO_STAY;
    if (!swung && bin->capacity >= info->batch) return;
    size_t needed = capacity > SHALLOW_BLOCKS ? MISSES_TO_DEEPEN : MISSES_TO_GROW;
    if (!is_cheap(capacity, info) && bin->misses < needed) return;

    bin->misses = 0;
    size_t added_bytes = (capacity - bin->capacity) * info->bytes;
    if (added_bytes == 0 ||
        !wr_budget_grow(cache, (size_t)bin->capacity * info->bytes, added_bytes))
        return;
    size_t room = max_size(grown(bin->room, ARRAY_GROWTH, most), FIRST_ARRAY_ROOM);
    if (capacity <= bin->room || move_to_larger_array(cache, size_class, room))
        bin->capacity = (uint16_t)capacity;
    else
        wr_budget_shrink(cache, added_bytes);
}

static void drop(struct cache *cache, unsigned size_class, size_t first, size_t dropped)
{
    void **gap = base_of(cache, size_class) + first;
    size_t count = count_of(cache, size_class);
    memmove(gap, gap + dropped, (count - first - dropped) * sizeof *gap);
    set_count(cache, size_class, count - dropped);
}

static void shrink(struct cache *cache, unsigned size_class, bool keep_blocks)
{
    struct bin *bin = &cache->bins[size_class];
    size_t capacity = min_size((bin->capacity + 1U) / 2, SHALLOW_BLOCKS),
           count = count_of(cache, size_class);
    size_t surplus = keep_blocks ? count - min_size(count, capacity) : count;
    wr_span_return(size_class, base_of(cache, size_class), surplus);
    drop(cache, size_class, 0, surplus);
    wr_budget_shrink(cache, (bin->capacity - capacity) * wr_classes[size_class].bytes);
    bin->capacity = (uint16_t)capacity;
}

static void tidy(struct cache *cache, uint64_t epoch)
{
    bool drain = shared_load(&epochs.last_drain, relaxed) > cache->epoch;
    bool greedy = wr_budget_is_exceeded_by(cache),
         spared = wr_cache_is_spared(cache, cache->epoch + 1);
    cache->epoch = epoch;
    if (spared) return;
    /* So that the next use of each bin comes to a slow path, which notes it. */
    cache_close(cache);
    send_outbox(cache);
    wr_shelves_empty(cache, 0);
    wr_tenancy_review(cache);
    for (unsigned size_class = 1; size_class < CLASS_COUNT; size_class++) {
        struct bin *bin = &cache->bins[size_class];
        bool is_large = (size_t)bin->capacity * wr_classes[size_class].bytes > ASSURED_BIN_BYTES;
        if (bin->capacity > 0 && (drain || (greedy && is_large) || !bin->is_earned))
            shrink(cache, size_class, bin->used && !drain);
        bin->used = bin->is_earned = false;
        bin->misses = 0;
    }
}

static bool is_bin_marked(const struct cache *cache, unsigned size_class)
{
    return is_marked(shared_load(&cache->top[size_class], relaxed));
}

/* Begins a slow path on one bin, and closes that. NULL if the thread has no cache to use, as in a
 * signal handler that has interrupted a call on this bin. */
static struct cache *enter(unsigned size_class)
{
    if (is_bin_marked(wr_thread_cache, size_class) || is_bin_marked(wr_thread_cache, OUTBOX))
        return NULL;
    struct cache *cache = wr_cache_enter();
    if (!cache) return NULL;
    bin_close(cache, size_class);
    if (cache->tenancy.thread != shared_load(&cache->owner, relaxed)) wr_tenancy_begin(cache);
    uint64_t epoch = wr_cache_epoch();
    if (cache->epoch != epoch && !wr_cache_is_marked(cache)) tidy(cache, epoch);
    return cache;
}

struct cache *wr_cache_enter_shelves(void)
{
    return enter(SHELVES);
}

void wr_cache_leave_shelves(struct cache *cache)
{
    if (cache->shelf_pages && !is_watched_now())
        shared_store(&cache->limit[SHELVES], (uintptr_t)shelves_of(cache), relaxed);
    wr_cache_leave(cache);
}

/* ---- Allocating ---- */

/* Blocks that other threads have are on their way back. What a bin draws meanwhile stays in
 * circulation, and in the CPU's caches, so a small home draws little at a time. */
static size_t most_from_spans(unsigned home)
{
    const struct size_class *info = class_info_of(home);
    if (is_commons(home)) return info->batch;
    size_t share = wr_home_spans(home) * REFILL_BYTES_PER_SPAN / info->bytes;
    return clamp_size(share, MIN_HOME_REFILL, info->batch);
}

/* Fills an empty bin, with the lowest address on top. */
static size_t refill(struct cache *cache, unsigned size_class, bool *zero)
{
    const struct size_class *info = &wr_classes[size_class];
    struct bin *bin = &cache->bins[size_class];
    bool only_allocating = bin->last_miss == RAN_EMPTY;
    note_miss(cache, size_class, RAN_EMPTY);
    if (bin->capacity == 0) return 0;

    void **base = base_of(cache, size_class);
    unsigned home = wr_tenancy_source(cache, size_class);
    bool wants_lines = is_commons(home) && bin->capacity <= FEW_BLOCKS && info->line_group > 1;
    size_t count = wants_lines ? 0 : wr_remote_receive(home, base, bin->capacity, &bin->shard);
    if (count == 0) {
        /* Once a block is in the bin, nobody knows any more that it is zero. */
        size_t want = zero ? 1 : only_allocating ? bin->capacity : (bin->capacity + 1U) / 2;
        bool ignored;
        want = wr_budget_refill(min_size(want, most_from_spans(home)), info->bytes);
        count = wr_span_take(home, want, base, zero ? zero : &ignored);
        reverse_blocks(base, count);
    }
    wr_tenancy_note_drawn(cache, size_class, count);
    return count;
}

void *wr_cache_alloc(unsigned size_class, bool *zero)
{
    struct cache *cache = enter(size_class);
    void *block = NULL;
    if (zero) *zero = false;
    if (!cache) return wr_span_take_one(size_class);

    wr_homing_sort(cache, size_class);
    size_t count = count_of(cache, size_class);
    if (count == 0) count = refill(cache, size_class, zero);
    if (count > 0) {
        block = base_of(cache, size_class)[count - 1];
        set_count(cache, size_class, count - 1);
        open_bin(cache, size_class);
    } else if (cache->bins[size_class].capacity == 0) {
        block = wr_span_take_one(size_class);
    }
    wr_cache_leave(cache);
    return block;
}

/* ---- Freeing ---- */

/* Grows a full bin, or sends blocks to a remote-free list: its oldest, but none so deep that
 * closing the gap would take long. */
static void make_room(struct cache *cache, unsigned size_class)
{
    struct bin *bin = &cache->bins[size_class];
    bool only_freeing = bin->last_miss == RAN_FULL;
    note_miss(cache, size_class, RAN_FULL);
    /* A refill may have left a few more than the capacity. */
    for (size_t count; (count = count_of(cache, size_class)) >= bin->capacity && count > 0;) {
        size_t sent =
            min_size(only_freeing ? count : (count + 1) / 2, wr_classes[size_class].batch);
        size_t first = count - min_size(count, SHALLOW_BLOCKS);
        wr_homing_overflow(cache, size_class, base_of(cache, size_class) + first, sent);
        drop(cache, size_class, first, sent);
    }
}

static size_t light_outbox_blocks(const struct cache *cache)
{
    return cache->tenancy.was_mixed ? MIXED_OUTBOX_BLOCKS : LIGHT_OUTBOX_BLOCKS;
}

/* False if there is no memory for an outbox. */
static bool put_in_outbox(struct cache *cache, unsigned size_class, void *block)
{
    struct bin *outbox = &cache->bins[OUTBOX];
    bin_close(cache, OUTBOX);
    if (outbox->capacity == 0 && !move_to_larger_array(cache, OUTBOX, MAX_DISPATCHED)) return false;
    size_t count = count_of(cache, OUTBOX);
    bool is_light = cache->tenancy.own_frees >= count * LIGHT_TRAFFIC_SHARE;
    if (count >= (is_light ? light_outbox_blocks(cache) : MAX_DISPATCHED)) send_outbox(cache);
    size_t light = light_outbox_blocks(cache);
    outbox->capacity = (uint16_t)(count_of(cache, OUTBOX) < light ? light : MAX_DISPATCHED);
    push(cache, OUTBOX, block);
    homing_count_in_outbox(&cache->homing[size_class]);
    open_bin(cache, OUTBOX);
    return true;
}

static bool is_on_top(const struct cache *cache, unsigned size_class, const void *block)
{
    size_t count = count_of(cache, size_class);
    return count > 0 && base_of(cache, size_class)[count - 1] == block;
}

static const char *objection_to(const struct cache *cache, unsigned size_class, const void *block)
{
    if (is_on_top(cache, size_class, block) || is_on_top(cache, OUTBOX, block))
        return wr_already_free;
    /* If the bin was emptied since a first free of this block, its span knows. */
    return wr_span_objection(size_class, block);
}

const char *wr_cache_objection(unsigned size_class, const void *block)
{
    struct cache *cache = enter(size_class);
    if (!cache) return wr_span_objection(size_class, block);
    const char *objection = objection_to(cache, size_class, block);
    if (!objection) wr_homing_sort(cache, size_class);
    if (cache->bins[size_class].capacity > 0) open_bin(cache, size_class);
    wr_cache_leave(cache);
    return objection;
}

static const char *free_into(struct cache *cache, unsigned size_class, void *block)
{
    const char *objection = objection_to(cache, size_class, block);
    if (objection) return objection;

    struct bin *bin = &cache->bins[size_class];
    if (bin->capacity == 0 && is_homed_class(size_class)) cache->homing[size_class].unsorted = true;
    if (!wr_homing_is_stranger(cache, size_class, block) ||
        !put_in_outbox(cache, size_class, block)) {
        if (count_of(cache, size_class) >= bin->capacity) make_room(cache, size_class);
        if (bin->capacity == 0) return wr_span_return_one(size_class, block);
        push(cache, size_class, block);
    }
    open_bin(cache, size_class);
    return NULL;
}

const char *wr_cache_free(unsigned size_class, void *block)
{
    struct cache *cache = enter(size_class);
    if (!cache) return wr_span_return_one(size_class, block);
    const char *objection = free_into(cache, size_class, block);
    wr_cache_leave(cache);
    return objection;
}

size_t wr_cache_empty(struct cache *cache)
{
    size_t total = wr_shelves_empty(cache, 0);
    wr_shelves_purge(cache);
    for (unsigned size_class = 0; size_class < CLASS_COUNT; size_class++) {
        void **base = base_of(cache, size_class);
        size_t count = count_of(cache, size_class);
        if (size_class == OUTBOX)
            wr_homing_return_outbox(cache, count);
        else
            wr_span_return(size_class, base, count);
        total += count;
        shared_store(&cache->base[size_class], NO_ARRAY, relaxed);
    }
    wr_tenancy_rest(cache);
    memset(cache->bins, 0, sizeof cache->bins);
    wr_budget_shrink(cache, capacity_of(cache));
    cache->arena_used = cache->arena_deep = 0;
    if (cache->arena_charged &&
        wr_os_purge_inside((char *)cache + CACHE_CHARGE, CACHE_BYTES - CACHE_CHARGE)) {
        wr_account_records_freed(cache->arena_charged);
        cache->arena_charged = 0;
    }
    return total;
}
