#include "page/huge_block.h"

#include "config/options.h"
#include "page/account.h"
#include "page/huge_pages.h"
#include "platform/memory.h"
#include "platform/os.h"

#include <errno.h>

struct huge_blocks wr_huge;

static bool is_recent(const shared_word *time_ms, uint64_t now_ms)
{
    uint64_t then = shared_load(time_ms, relaxed);
    return then != 0 && now_ms - min_size(then, now_ms) < option(OPTION_PURGE_DELAY);
}

static void *map_prepared(size_t bytes, size_t alignment)
{
    void *start = wr_os_map_aligned(bytes, max_size(alignment, GRANULE_BYTES));
    if (!start || wr_address_map_prepare(start, 1)) return start;
    wr_os_unmap(start, bytes);
    return NULL;
}

static void *map_fresh(size_t bytes, size_t alignment, bool buffer)
{
    /* Mapped first, so that an absurd size is never seen in the account. */
    void *start = wr_account_has_room(bytes) ? map_prepared(bytes, alignment) : NULL;
    if (!start) return NULL;
    if (!wr_account_reserve(bytes)) {
        wr_os_unmap(start, bytes);
        return NULL;
    }
    wr_os_advise_huge(start, bytes, wr_huge_pages_suit(bytes, buffer));
    return start;
}

static void unmap(void *start, size_t bytes)
{
    /* munmap fails if it would make too many mappings. Then only the addresses are lost. */
    if (!wr_os_unmap(start, bytes)) wr_os_purge(start, bytes);
    wr_account_credit(bytes);
    wr_account_purge(bytes);
}

/* Under `ulimit -v` a move needs `added` more than its target, and a refused one loses the target.
 * So the caller copies if the limit allows, and otherwise that room is tried out first. */
static char *map_target(size_t bytes, size_t added)
{
    if (!wr_os_address_space_is_limited()) return map_prepared(bytes, GRANULE_BYTES);
    char *target = wr_account_has_room(bytes) ? NULL : map_prepared(bytes + added, GRANULE_BYTES);
    if (target) wr_os_unmap(target + bytes, added);
    return target;
}

/* Like map_fresh(), it has the addresses before it asks the account. */
static char *lengthen(char *start, size_t bytes, size_t new_bytes)
{
    size_t added = new_bytes - bytes;
    if (!wr_account_has_room(added)) return NULL;
    int error = wr_os_grow(start, bytes, new_bytes);
    if (!error) {
        if (wr_account_reserve(added)) return start;
        wr_os_unmap(start + bytes, added);
        return NULL;
    }
    char *target = error == ENOMEM ? map_target(new_bytes, added) : NULL;
    if (!target) return NULL;
    if (!wr_account_reserve(added)) {
        wr_os_unmap(target, new_bytes);
        return NULL;
    }
    if (wr_os_move(start, bytes, target, new_bytes)) return target;
    wr_account_credit(added);
    return NULL;
}

/* For a mapping that is not in the address map. */
static char *remap(char *start, size_t bytes, size_t new_bytes)
{
    if (new_bytes > bytes) return lengthen(start, bytes, new_bytes);
    if (new_bytes < bytes) unmap(start + new_bytes, bytes - new_bytes);
    return start;
}

static void count_in(shared_word *total, shared_word *peak, uint64_t amount)
{
    wr_raise_peak(peak, shared_add(total, amount, relaxed) + amount);
}

static void publish(void *block, size_t bytes)
{
    wr_account_note_peak();
    count_in(&wr_huge.count, &wr_huge.peak_count, 1);
    count_in(&wr_huge.bytes, &wr_huge.peak_bytes, bytes);
    shared_store(address_entry(block), bytes | ENTRY_HUGE, relaxed);
}

/* Comes before any unmapping, after which the address may be another thread's. */
static bool withdraw(void *block, size_t bytes)
{
    uint64_t entry = bytes | ENTRY_HUGE;
    if (!shared_cas(address_entry(block), &entry, 0, relaxed)) return false;
    shared_sub(&wr_huge.count, 1, relaxed);
    shared_sub(&wr_huge.bytes, bytes, relaxed);
    return true;
}

/* Acquire: pairs with the release in keep(). */
static bool take_kept(size_t slot, uint64_t kept)
{
    return shared_cas(&wr_huge.kept[slot], &kept, 0, acquire);
}

/* Takes the kept mapping that is nearest in size, within a factor of two, and makes it fit. */
static void *reuse(size_t bytes)
{
    size_t best_slot = 0, best_distance = SIZE_MAX;
    uint64_t best = 0;
    for (size_t slot = 0; slot < KEPT_MAPPINGS; slot++) {
        uint64_t kept = shared_load(&wr_huge.kept[slot], relaxed);
        size_t low = min_size(kept_bytes(kept), bytes), high = max_size(kept_bytes(kept), bytes);
        if (high > 2 * low || high - low >= best_distance) continue;
        best = kept;
        best_slot = slot;
        best_distance = high - low;
    }
    if (!best) return NULL;
    void *block = NULL;
    wr_purge_begin(); /* of the part that is too much, or of all */
    if (take_kept(best_slot, best)) {
        block = remap(kept_start(best), kept_bytes(best), bytes);
        if (!block) unmap(kept_start(best), kept_bytes(best));
    }
    wr_purge_end();
    return block;
}

static bool keep(void *block, size_t bytes, uint64_t now_ms)
{
    if (bytes % GRANULE_BYTES) return false;
    uint64_t kept = (uintptr_t)block >> GRANULE_SHIFT << 32 | bytes >> GRANULE_SHIFT;
    for (size_t slot = 0; slot < KEPT_MAPPINGS; slot++) {
        uint64_t empty = 0;
        if (shared_load(&wr_huge.kept[slot], relaxed)) continue;
        shared_store(&wr_huge.kept_ms[slot], now_ms, relaxed);
        /* Release: the free comes before the reuse, which acquires in take_kept(). */
        if (shared_cas(&wr_huge.kept[slot], &empty, kept, release)) return true;
    }
    return false;
}

void *wr_huge_alloc(size_t size, size_t alignment, bool zeroed)
{
    size_t bytes = huge_rounded_size(size);
    void *block = NULL;
    if (!zeroed && alignment <= GRANULE_BYTES) {
        uint64_t now = wr_os_now_ms();
        block = reuse(bytes);
        if (block || is_recent(&wr_huge.unmapped_ms, now))
            shared_store(&wr_huge.wanted_ms, now, relaxed);
    }
    if (!block) block = map_fresh(bytes, alignment, !zeroed);
    if (block) publish(block, bytes);
    return block;
}

void *wr_huge_resize(void *block, size_t bytes, size_t new_size)
{
    size_t new_bytes = huge_rounded_size(new_size);
    if (!withdraw(block, bytes)) return NULL;
    void *resized = remap(block, bytes, new_bytes);
    publish(resized ? resized : block, resized ? new_bytes : bytes);
    return resized;
}

bool wr_huge_free(void *block, size_t bytes, bool purge)
{
    if (!withdraw(block, bytes)) return false;
    /* A one-off block goes back at once, even if no scavenger runs. */
    uint64_t now = wr_os_now_ms();
    if (!purge && is_recent(&wr_huge.wanted_ms, now) && keep(block, bytes, now)) return true;
    shared_store(&wr_huge.unmapped_ms, now, relaxed);
    unmap(block, bytes);
    return true;
}

static bool unmap_kept(size_t slot, uint64_t kept)
{
    wr_purge_begin();
    bool taken = take_kept(slot, kept);
    if (taken) unmap(kept_start(kept), kept_bytes(kept));
    wr_purge_end();
    return taken;
}

void wr_huge_purge(struct purge *purge)
{
    for (size_t slot = 0; slot < KEPT_MAPPINGS; slot++) {
        uint64_t kept = shared_load(&wr_huge.kept[slot], relaxed);
        if (!kept) continue;
        bool due = is_due(purge, shared_load(&wr_huge.kept_ms[slot], relaxed), purge->delay_ms);
        if (due && unmap_kept(slot, kept))
            purge->bytes += kept_bytes(kept);
        else
            purge->pending = true;
    }
}
