#include "support/heap_check.h"

#include "check/guard_pool.h"
#include "page/account.h"
#include "page/arena.h"
#include "page/giant.h"
#include "remote/remote.h"
#include "stats/events.h"
#include "support/heap_census.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

static char damage[256];

bool census_fail(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(damage, sizeof damage, format, arguments);
    va_end(arguments);
    return false;
}

/* Nothing else is mapped at a giant block's addresses. */
static bool check_mapping(const char *start, size_t bytes, size_t first_unlisted)
{
    REQUIRE(bytes > 0 && bytes % TILE_BYTES == 0 && bytes >> ADDRESS_BITS == 0,
            "giant mapping %p has the size %zu", start, bytes);
    for (size_t offset = first_unlisted; offset < bytes; offset += GRANULE_BYTES)
        REQUIRE(address_lookup(start + offset) == 0, "giant mapping %p overlaps the entry at %p",
                start, start + offset);
    REQUIRE(msync((void *)start, bytes, MS_ASYNC) == 0, "giant mapping %p is not mapped", start);
    return true;
}

static bool check_address_map(struct census *census)
{
    size_t region_entries = 0, giant_count = 0, giant_bytes = 0;
    for (size_t root = 0; root < ROOT_ENTRIES; root++) {
        const shared_word *leaf = (const shared_word *)wr_address_root[root].raw;
        for (size_t i = 0; leaf && i < LEAF_ENTRIES; i++) {
            uint64_t entry = leaf[i].raw;
            if (!(entry & ENTRY_GIANT)) {
                region_entries += entry != 0;
                continue;
            }
            const char *start = (const char *)((root << LEAF_BITS | i) << GRANULE_SHIFT);
            if (!check_mapping(start, entry - ENTRY_GIANT, GRANULE_BYTES)) return false;
            giant_count++;
            giant_bytes += entry - ENTRY_GIANT;
        }
    }
    REQUIRE(region_entries == census->mapped_granules,
            "the address map has %zu entries for the regions' %zu granules", region_entries,
            census->mapped_granules);
    REQUIRE(giant_count == wr_giant.count.raw && giant_bytes == wr_account.giant.raw,
            "the address map has %zu giant blocks of %zu bytes, but %zu of %zu are counted",
            giant_count, giant_bytes, (size_t)wr_giant.count.raw, (size_t)wr_account.giant.raw);
    census->live_blocks += giant_count;
    return true;
}

static bool check_kept_mappings(size_t *bytes)
{
    for (size_t slot = 0; slot < KEPT_MAPPINGS; slot++) {
        uint64_t kept = wr_giant.kept[slot].raw;
        if (!kept) continue;
        if (!check_mapping(kept_start(kept), kept_bytes(kept), 0)) return false;
        for (size_t other = 0; other < slot; other++)
            REQUIRE(kept_start(wr_giant.kept[other].raw) != kept_start(kept),
                    "giant mapping %p is kept twice", kept_start(kept));
        *bytes += kept_bytes(kept);
    }
    return true;
}

static bool check_guard_pool(struct census *census)
{
    const struct guard_pool *pool = guard_pool();
    if (!pool) return true;
    size_t live = 0, bytes = 0, named = 0, by_origin = 0;
    for (size_t i = 0; i < pool->slot_count; i++) {
        enum slot_phase phase = slot_phase(pool->slots[i].state.raw);
        REQUIRE(phase != SLOT_OPENING && phase != SLOT_CLOSING, "guard slot %zu is in mid-step", i);
        live += phase == SLOT_LIVE;
        bytes += phase == SLOT_LIVE ? pool->slots[i].size.raw : 0;
        named += pool->holders[i].raw != 0;
    }
    for (size_t i = 0; i < ORIGIN_BUCKETS; i++) by_origin += pool->origins[i].live.raw;
    REQUIRE(live == pool->live.raw && live == by_origin && named == pool->named.raw &&
                bytes == wr_diverted_bytes.raw,
            "the counts are not those of %zu guarded blocks of %zu bytes", live, bytes);
    census->live_blocks += live;
    census->record_bytes += sizeof *pool + live * pool->page_bytes - bytes;
    return true;
}

static bool check_account(const struct census *census)
{
    size_t kept = 0, records = wr_account.records.raw, held = wr_account.held.raw;
    if (!check_kept_mappings(&kept)) return false;
    size_t record_bytes = census->record_bytes + wr_arena_bytes();
    REQUIRE(records == record_bytes, "the account has %zu bytes of records, but there are %zu",
            records, record_bytes);
    size_t found = census->held_tiles * TILE_CHARGE + wr_account.giant.raw + kept + records +
                   wr_diverted_bytes.raw;
    REQUIRE(held == found, "the account holds %zu bytes, but there are %zu", held, found);
    REQUIRE(wr_account.peak.raw >= held, "the account's peak is below what it holds");
    return true;
}

static bool take_census(struct census *census)
{
    REQUIRE(wr_classes[1].batch == MAX_BATCH, "heap_check_tiny goes with weir_tiny_objects only");
    size_t block_bytes = region_count() * sizeof *census->blocks_seen;
    size_t bytes = block_bytes + (table_count(&wr_batches) / 64 + 1) * sizeof(uint64_t);
    char *scratch = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
                         MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    REQUIRE(scratch != MAP_FAILED, "the checker could not map %zu bytes for itself", bytes);
    census->blocks_seen = (void *)scratch;
    census->batches_seen = (uint64_t *)(scratch + block_bytes);
    bool sound = census_regions(census) && check_address_map(census) && census_caches(census) &&
                 census_batches(census) && census_homes(census) && census_named(census) &&
                 check_guard_pool(census) && check_account(census) && census_index(census);
    munmap(scratch, bytes);
    return sound;
}

const char *heap_check(void)
{
    struct census census = {0};
    return take_census(&census) ? NULL : damage;
}

size_t heap_live_blocks(void)
{
    struct census census = {0};
    if (take_census(&census)) return census.live_blocks;
    fprintf(stderr, "the heap is damaged: %s\n", damage);
    abort();
}
