#include "page/giant.h"

#include "config/options.h"
#include "page/account.h"
#include "page/density.h"
#include "page/huge_pages.h"
#include "page/transit.h"
#include "platform/memory.h"
#include "platform/os.h"

#include <errno.h>
#include <string.h>

/* Each time that a kept mapping has to go for a new one, the allowance grows by this share of it.
 * So a load that swings between a few sizes for long ends up with all of them. */
enum { ALLOWANCE_SHARE = 64 };

/* Advice for its middle makes three mappings of a block, and a process may have only 65,530. */
enum { MAX_SPLIT_BLOCKS = 4096 };

struct giant_blocks wr_giant;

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

static void unmap(char *start, size_t bytes)
{
    if ((uintptr_t)start % GRANULE_BYTES) wr_os_split_huge_page(start);
    /* munmap fails if it would make too many mappings. Then only the addresses are lost. */
    if (!wr_os_unmap(start, bytes)) wr_os_purge(start, bytes);
    wr_account_credit(bytes);
    wr_account_purge(bytes);
}

/* Acquire: pairs with the release in keep(). */
static bool take_kept(size_t slot, uint64_t kept)
{
    return shared_cas(&wr_giant.kept[slot], &kept, 0, acquire);
}

static bool unmap_kept(size_t slot, uint64_t kept)
{
    wr_transit_begin();
    bool taken = take_kept(slot, kept);
    if (taken) unmap(kept_start(kept), kept_bytes(kept));
    wr_transit_end();
    return taken;
}

/* Before a block of `bytes` takes new memory: kept mappings stay only as far as they fit under the
 * most that giant blocks in use ever had. */
static void make_way(size_t bytes)
{
    size_t total = shared_load(&wr_account.giant, relaxed) + bytes;
    size_t most = max_size(total, shared_load(&wr_giant.peak_bytes, relaxed)) +
                  shared_load(&wr_giant.allowance, relaxed);
    for (size_t slot = 0; slot < KEPT_MAPPINGS; slot++) {
        uint64_t kept = shared_load(&wr_giant.kept[slot], relaxed);
        if (!kept || total + kept_bytes(kept) <= most)
            total += kept_bytes(kept);
        else if (unmap_kept(slot, kept))
            shared_add(&wr_giant.allowance, kept_bytes(kept) / ALLOWANCE_SHARE, relaxed);
    }
}

static void *map_fresh(size_t size, size_t alignment, bool zeroed)
{
    size_t bytes = giant_rounded_size(size);
    make_way(bytes);
    /* Mapped first, so that an absurd size is never seen in the account. */
    char *start = wr_account_has_room(bytes) ? map_prepared(bytes, alignment) : NULL;
    if (!start) return NULL;
    if (!wr_account_reserve(bytes)) {
        wr_os_unmap(start, bytes);
        return NULL;
    }
    wr_density_note_new(start, bytes, size);
    bool may_split = shared_load(&wr_giant.count, relaxed) < MAX_SPLIT_BLOCKS;
    wr_huge_pages_consider_mapping(start, bytes, may_split ? size : 0,
                                   zeroed ? FOR_LARGE_BLOCKS : FOR_BUFFER);
    return start;
}

/* For when there are no addresses for the old block and the new at once. The kernel picks the
 * place, so there is padding to align in, and a leaf of the address map in hand. */
static char *move_anywhere(char *start, size_t bytes, size_t new_bytes)
{
    void *leaf = wr_address_map_spare_leaf();
    char *moved = leaf ? wr_os_move_anywhere(start, bytes, new_bytes + GRANULE_BYTES) : NULL;
    char *aligned = (char *)round_up((uintptr_t)moved, GRANULE_BYTES);
    if (leaf) wr_address_map_use_leaf(leaf, aligned);
    if (!moved) return NULL;
    if (aligned != moved) {
        memmove(aligned, moved, bytes);
        wr_os_unmap(moved, (size_t)(aligned - moved));
    }
    wr_os_unmap(aligned + new_bytes, (size_t)(moved + GRANULE_BYTES - aligned));
    return aligned;
}

/* Like map_fresh(), it has the addresses before it asks the account, wherever it can. */
static char *move(char *start, size_t bytes, size_t new_bytes)
{
    /* Under `ulimit -v` a move needs `added` more than its target, and a refused one loses the
     * target. So that room is tried out first; failing that, the room that the move alone needs. */
    size_t added = new_bytes - bytes;
    char *target = map_prepared(new_bytes + added, GRANULE_BYTES);
    char *room = target ? target + new_bytes : wr_os_map_aligned(added, TILE_BYTES);
    if (!room) return NULL;
    wr_os_unmap(room, added);
    if (!wr_account_reserve(added)) {
        if (target) wr_os_unmap(target, new_bytes);
        return NULL;
    }
    if (target && wr_os_move(start, bytes, target, new_bytes)) return target;
    char *moved = move_anywhere(start, bytes, new_bytes);
    if (!moved) wr_account_credit(added);
    return moved;
}

static char *lengthen(char *start, size_t bytes, size_t new_bytes)
{
    size_t added = new_bytes - bytes;
    make_way(new_bytes);
    if (!wr_account_has_room(added)) return NULL;
    int error = wr_os_grow(start, bytes, new_bytes);
    /* A block whose ends have other advice than its middle is several mappings, which can neither
     * grow nor move. It has outgrown the doubt. */
    if (error && wr_huge_pages_merge_mapping(start, bytes) && error == EFAULT)
        error = wr_os_grow(start, bytes, new_bytes);
    if (error) return error == ENOMEM ? move(start, bytes, new_bytes) : NULL;
    if (wr_account_reserve(added)) return start;
    wr_os_unmap(start + bytes, added);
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
    count_in(&wr_giant.count, &wr_giant.peak_count, 1);
    count_in(&wr_account.giant, &wr_giant.peak_bytes, bytes);
    shared_store(address_entry(block), bytes | ENTRY_GIANT, relaxed);
}

/* Comes before any unmapping, after which the address may be another thread's. */
static bool withdraw(void *block, size_t bytes)
{
    uint64_t entry = bytes | ENTRY_GIANT;
    if (!shared_cas(address_entry(block), &entry, 0, relaxed)) return false;
    shared_sub(&wr_giant.count, 1, relaxed);
    shared_sub(&wr_account.giant, bytes, relaxed);
    return true;
}

/* Takes the kept mapping that is nearest in size, within a factor of two, and makes it fit. */
static void *reuse(size_t bytes)
{
    size_t best_slot = 0, best_distance = SIZE_MAX;
    uint64_t best = 0;
    for (size_t slot = 0; slot < KEPT_MAPPINGS; slot++) {
        uint64_t kept = shared_load(&wr_giant.kept[slot], relaxed);
        size_t low = min_size(kept_bytes(kept), bytes), high = max_size(kept_bytes(kept), bytes);
        if (high > 2 * low || high - low >= best_distance) continue;
        best = kept;
        best_slot = slot;
        best_distance = high - low;
    }
    if (!best) return NULL;
    void *block = NULL;
    wr_transit_begin(); /* of the part that is too much, or of all */
    if (take_kept(best_slot, best)) {
        block = remap(kept_start(best), kept_bytes(best), bytes);
        if (!block) unmap(kept_start(best), kept_bytes(best));
    }
    wr_transit_end();
    return block;
}

static bool keep(void *block, size_t bytes, uint64_t now_ms)
{
    if (bytes % GRANULE_BYTES) return false;
    uint64_t kept = (uintptr_t)block >> GRANULE_SHIFT << 32 | bytes >> GRANULE_SHIFT;
    for (size_t slot = 0; slot < KEPT_MAPPINGS; slot++) {
        uint64_t empty = 0;
        if (shared_load(&wr_giant.kept[slot], relaxed)) continue;
        shared_store(&wr_giant.kept_ms[slot], now_ms, relaxed);
        /* Release: the free comes before the reuse, which acquires in take_kept(). */
        if (shared_cas(&wr_giant.kept[slot], &empty, kept, release)) return true;
    }
    return false;
}

void *wr_giant_alloc(size_t size, size_t alignment, bool zeroed)
{
    size_t bytes = giant_rounded_size(size);
    void *block = NULL;
    if (!zeroed && alignment <= GRANULE_BYTES) {
        uint64_t now = wr_os_now_ms();
        block = reuse(bytes);
        if (block || is_recent(&wr_giant.unmapped_ms, now))
            shared_store(&wr_giant.wanted_ms, now, relaxed);
    }
    if (!block) block = map_fresh(size, alignment, zeroed);
    if (block) publish(block, bytes);
    return block;
}

void *wr_giant_resize(void *block, size_t bytes, size_t new_size)
{
    size_t new_bytes = giant_rounded_size(new_size);
    if (!withdraw(block, bytes)) return NULL;
    void *resized = remap(block, bytes, new_bytes);
    publish(resized ? resized : block, resized ? new_bytes : bytes);
    return resized;
}

bool wr_giant_free(void *block, size_t bytes, bool purge)
{
    wr_density_note_loss(block, bytes); /* while the address map still knows the block */
    if (!withdraw(block, bytes)) return false;
    /* A one-off block goes back at once, even if no scavenger runs. */
    uint64_t now = wr_os_now_ms();
    if (!purge && is_recent(&wr_giant.wanted_ms, now) && keep(block, bytes, now)) return true;
    shared_store(&wr_giant.unmapped_ms, now, relaxed);
    unmap(block, bytes);
    return true;
}

void wr_giant_purge(struct purge *purge)
{
    for (size_t slot = 0; slot < KEPT_MAPPINGS; slot++) {
        uint64_t kept = shared_load(&wr_giant.kept[slot], relaxed);
        if (!kept) continue;
        bool due = is_due(purge, shared_load(&wr_giant.kept_ms[slot], relaxed), purge->delay_ms);
        if (due && unmap_kept(slot, kept)) {
            purge->bytes += kept_bytes(kept);
            if (!purge->for_growth) shared_store(&wr_giant.allowance, 0, relaxed);
        } else {
            purge->pending = true;
        }
    }
}
