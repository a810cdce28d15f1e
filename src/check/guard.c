#include "check/guard.h"

#include "check/guard_choice.h"
#include "check/guard_report.h"
#include "check/sanitizer.h"
#include "config/options.h"
#include "page/account.h"
#include "platform/memory.h"
#include "platform/syscall.h"
#include "span/named_spans.h"
#include "stats/events.h"
#include "unwind/unwind.h"

#include <string.h>
#include <sys/mman.h>

/* The pages of live blocks take no more than this. Those of freed ones take nothing. */
#define MAX_LIVE_BYTES (3 * MIB)

/* A freed slot is used again only after this many later frees. A quarter of the slots are never
 * live, so there is always one that has waited as long. */
enum { MIN_SLOTS = MAX_SLOTS / 4, QUARANTINE_SHARE = 8 };

/* Samples must not be why memory runs out. They take at most this share of the limit, and keep out
 * of a named heap that has little room left. */
enum { LIMIT_SHARE = 8 };
#define MIN_HEAP_ROOM (512 * KIB)

/* A block lies against one of its guards. Overflows are the commoner error. */
enum { ONE_AT_THE_START_IN = 4 };

shared_word wr_guard_pool;

static bool protect(uintptr_t start, size_t bytes, int protection)
{
    return SYSTEM_CALL(mprotect, start, bytes, protection) == 0;
}

/* The mapping is written before it is split. Only then does the kernel take its parts for alike,
 * and join a closed slot to its guards again. Each part that remains makes a fork slower. */
static struct guard_pool *map_pool(void)
{
    size_t page = wr_os_page_size(), most_live = min_size(MAX_LIVE_BYTES / page, MAX_SLOTS * 3 / 4);
    size_t slots = max_size(most_live * 4 / 3, MIN_SLOTS);
    size_t records = round_up(sizeof(struct guard_pool), page);
    size_t bytes = records + (2 * slots + 1) * page;
    if (!wr_account_records(sizeof(struct guard_pool))) return NULL;
    long start =
        SYSTEM_CALL(mmap, NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (!call_failed(start)) {
        struct guard_pool *fresh = (struct guard_pool *)start;
        wr_os_advise_huge(fresh, bytes, false);
        fresh->pages = (uintptr_t)start + records;
        fresh->page_bytes = page;
        fresh->slot_count = slots;
        fresh->most_live = most_live;
        if (!protect(fresh->pages, bytes - records, PROT_NONE))
            wr_os_unmap(fresh, bytes);
        else if (wr_os_install_records(&wr_guard_pool, fresh, bytes) == fresh)
            return fresh;
    }
    wr_account_records_freed(sizeof(struct guard_pool));
    return guard_pool();
}

/* From the program's call of weir outwards, where the slow path has noted that. */
static NOINLINE void wr_guard_trace(struct trace *trace)
{
    enum { MOST_OWN_FRAMES = 16 };
    uintptr_t frames[MOST_OWN_FRAMES + TRACE_FRAMES] = {0};
    size_t depth = wr_unwind(frames, COUNT_OF(frames)), first = 0;
    for (size_t i = 0; i < min_size(depth, MOST_OWN_FRAMES) && !first; i++)
        if (frames[i] + 1 == (uintptr_t)wr_sanitizer_caller) first = i;
    memcpy(trace->frames, frames + first, sizeof trace->frames);
}

static void keep_trace(shared_word *kept, const struct trace *trace)
{
    for (size_t i = 0; i < TRACE_FRAMES; i++) shared_store(&kept[i], trace->frames[i], relaxed);
}

static uint64_t in_phase(uint64_t state, enum slot_phase phase)
{
    return round_down(state, SLOT_PHASES) | phase;
}

/* ---- Accounts. A block counts as live, and the rest of its page as metadata. ---- */

static bool is_within_share(size_t live)
{
    size_t limit = option(OPTION_LIMIT);
    return !limit ||
           sizeof(struct guard_pool) + (live + 1) * wr_os_page_size() <= limit / LIMIT_SHARE;
}

static bool charge_heap(uint64_t handle, size_t size)
{
    struct named *heap = wr_named_visit(handle);
    if (!heap) return false;
    size_t limit = shared_load(&heap->limit, relaxed);
    bool charged = (!limit || shared_load(&heap->held, relaxed) + MIN_HEAP_ROOM <= limit) &&
                   wr_named_charge(heap, size);
    if (charged) named_note_drawn(heap, (int64_t)size);
    wr_named_leave(heap);
    return charged;
}

/* A heap that has been dissolved keeps no account. */
static void credit(const struct guard_pool *pool, uint64_t handle, size_t size)
{
    shared_sub(&wr_diverted_bytes, size, relaxed);
    shared_sub(&wr_account.records, pool->page_bytes - size, relaxed);
    wr_account_credit(pool->page_bytes);
    struct named *heap = handle ? wr_named_visit(handle) : NULL;
    if (!heap) return;
    named_note_drawn(heap, -(int64_t)size);
    named_credit(heap, size);
    wr_named_leave(heap);
}

static bool charge(const struct guard_pool *pool, uint64_t handle, size_t size)
{
    if (!wr_account_charge(pool->page_bytes)) return false;
    shared_add(&wr_account.records, pool->page_bytes - size, relaxed);
    shared_add(&wr_diverted_bytes, size, relaxed);
    if (!handle || charge_heap(handle, size)) return true;
    credit(pool, 0, size);
    return false;
}

/* ---- Allocating ---- */

/* Gives the index of a slot that is now OPENING, and its state before. */
static bool claim_slot(struct guard_pool *pool, size_t *index, uint64_t *state)
{
    if (shared_load(guard_reports(), relaxed)) return false;
    size_t first = shared_load(&pool->next, relaxed);
    uint64_t frees = shared_load(&pool->frees, relaxed);
    for (size_t step = 0; step < pool->slot_count; step++) {
        *index = (first + step) % pool->slot_count;
        struct slot *slot = &pool->slots[*index];
        *state = slot_state(slot);
        bool has_waited = *state / SLOT_PHASES + pool->slot_count / QUARANTINE_SHARE <= frees;
        if ((*state == SLOT_UNUSED || (slot_phase(*state) == SLOT_FREED && has_waited)) &&
            shared_cas(&slot->state, state, in_phase(*state, SLOT_OPENING), relaxed)) {
            shared_store(&pool->next, *index + 1, relaxed);
            return true;
        }
    }
    return false;
}

static void *open_slot(struct guard_pool *pool, const struct request *request, size_t size,
                       const struct trace *trace, uint64_t origin)
{
    size_t index;
    uint64_t state;
    if (!claim_slot(pool, &index, &state)) return NULL;
    struct slot *slot = &pool->slots[index];
    char *page = (char *)slot_page(pool, index), *block = NULL;
    if (protect((uintptr_t)page, pool->page_bytes, PROT_READ | PROT_WRITE)) {
        bool at_start = wr_guard_random() % ONE_AT_THE_START_IN == 0;
        block = at_start ? page : page + round_down(pool->page_bytes - size, request->alignment);
        memset(page, GUARD_FILL, pool->page_bytes);
        /* Always: some programs get by on the zeros of a young heap. */
        memset(block, 0, size);
        shared_store(&slot->start, (uintptr_t)block, relaxed);
        shared_store(&slot->size, size, relaxed);
        shared_store(&slot->origin, origin, relaxed);
        keep_trace(slot->allocated, trace);
        shared_store(&pool->holders[index], request->heap, relaxed);
        if (request->heap) shared_add(&pool->named, 1, relaxed);
        state = in_phase(state, SLOT_LIVE);
    }
    /* Release: publishes the record to slot_state(). */
    shared_store(&slot->state, state, release);
    return block;
}

static void *wr_guard_admit_and_open(struct guard_pool *pool, const struct request *request,
                                     size_t size, size_t live)
{
    struct trace trace;
    wr_guard_trace(&trace);
    uint64_t origin = wr_guard_admit(pool, &trace, live);
    if (!origin) return NULL;
    if (charge(pool, request->heap, size)) {
        void *block = open_slot(pool, request, size, &trace, origin);
        if (block) return block;
        credit(pool, request->heap, size);
    }
    wr_guard_dismiss(pool, origin);
    return NULL;
}

void *wr_guard_alloc(const struct request *request, size_t size)
{
    struct guard_pool *pool = guard_pool();
    if (!pool && is_within_share(0)) pool = map_pool();
    if (!pool) return NULL;
    size_t live = shared_add(&pool->live, 1, relaxed);
    void *block = live < pool->most_live && is_within_share(live)
                      ? wr_guard_admit_and_open(pool, request, size, live)
                      : NULL;
    if (!block) shared_sub(&pool->live, 1, relaxed);
    return block;
}

/* ---- Freeing ---- */

static bool is_filled(const unsigned char *from, const unsigned char *to)
{
    return from == to ||
           (*from == GUARD_FILL && memcmp(from, from + 1, (size_t)(to - from) - 1) == 0);
}

/* The written byte nearest to the block, or NULL. */
static const void *find_damage(const unsigned char *page, size_t page_bytes,
                               const unsigned char *start, const unsigned char *end)
{
    if (!is_filled(end, page + page_bytes))
        for (; end < page + page_bytes; end++)
            if (*end != GUARD_FILL) return end;
    if (!is_filled(page, start))
        while (start-- > page)
            if (*start != GUARD_FILL) return start;
    return NULL;
}

/* False if the slot is no longer in `state`, which is LIVE. */
static bool close_slot(struct guard_pool *pool, size_t index, uint64_t state,
                       const struct trace *trace, const char *call)
{
    struct slot *slot = &pool->slots[index];
    if (!shared_cas(&slot->state, &state, in_phase(state, SLOT_CLOSING), relaxed)) return false;
    keep_trace(slot->freed, trace);
    unsigned char *page = (unsigned char *)slot_page(pool, index);
    const unsigned char *start = (unsigned char *)shared_load(&slot->start, relaxed);
    size_t size = shared_load(&slot->size, relaxed);
    const void *damage = find_damage(page, pool->page_bytes, start, start + size);
    if (damage) wr_guard_report_damage(pool, index, damage, call);

    /* If the kernel refuses, a use after free goes unseen, and that is all. */
    (void)protect((uintptr_t)page, pool->page_bytes, PROT_NONE);
    (void)wr_os_purge(page, pool->page_bytes);
    uint64_t holder = shared_swap(&pool->holders[index], 0, relaxed);
    if (holder) shared_sub(&pool->named, 1, relaxed);
    credit(pool, holder, size);
    wr_guard_dismiss(pool, shared_load(&slot->origin, relaxed));
    uint64_t stamp = shared_add(&pool->frees, 1, relaxed) + 1;
    /* Release: all of the above comes before the next opening, through slot_state(). */
    shared_store(&slot->state, stamp * SLOT_PHASES + SLOT_FREED, release);
    shared_sub(&pool->live, 1, relaxed);
    return true;
}

static bool is_live_at(const struct slot *slot, uint64_t state, const void *block)
{
    return slot_phase(state) == SLOT_LIVE && shared_load(&slot->start, relaxed) == (uintptr_t)block;
}

void wr_guard_free(void *block, const char *call)
{
    struct guard_pool *pool = guard_pool();
    size_t index = slot_near(pool, block);
    struct trace trace;
    wr_guard_trace(&trace);
    uint64_t state = slot_state(&pool->slots[index]);
    if (!is_live_at(&pool->slots[index], state, block) ||
        !close_slot(pool, index, state, &trace, call))
        wr_guard_report_misuse(pool, block, call, true, &trace);
}

size_t wr_guard_block_size(const void *block, const char *call)
{
    struct guard_pool *pool = guard_pool();
    const struct slot *slot = &pool->slots[slot_near(pool, block)];
    if (is_live_at(slot, slot_state(slot), block)) return shared_load(&slot->size, relaxed);
    struct trace trace;
    wr_guard_trace(&trace);
    wr_guard_report_misuse(pool, block, call, false, &trace);
}

/* ---- Named heaps ---- */

static uint64_t holder_of(const struct guard_pool *pool, size_t index)
{
    return shared_load(&pool->holders[index], relaxed);
}

uint64_t wr_guard_holder(const void *block)
{
    const struct guard_pool *pool = guard_pool();
    uint64_t handle = holder_of(pool, slot_near(pool, block));
    return handle && wr_named_is_open(handle) ? handle : 0;
}

void wr_guard_destroy(uint64_t handle)
{
    struct guard_pool *pool = guard_pool();
    if (!pool || !shared_load(&pool->named, relaxed) || !wr_named_is_open(handle)) return;
    struct trace trace = {{0}};
    for (size_t index = 0; index < pool->slot_count; index++) {
        if (holder_of(pool, index) != handle) continue;
        if (!trace.frames[0]) wr_guard_trace(&trace);
        uint64_t state = slot_state(&pool->slots[index]);
        /* The holder again, so that it is of this state. */
        if (slot_phase(state) == SLOT_LIVE && holder_of(pool, index) == handle)
            (void)close_slot(pool, index, state, &trace, "weir_heap_destroy");
    }
}
