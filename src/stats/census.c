#include "stats/census.h"

#include "cache/owner.h"
#include "cache/shelf.h"
#include "config/options.h"
#include "heap/companion.h"
#include "page/account.h"
#include "page/arena.h"
#include "page/claim.h"
#include "page/giant.h"
#include "platform/memory.h"
#include "platform/os.h"
#include "remote/remote.h"
#include "span/class_map.h"
#include "span/defrag.h"
#include "stats/events.h"

#include <errno.h>
#include <string.h>

/* For a word of a record that never changes. See ctl/afar.h. */
#ifndef CONSTANT_AT
#define CONSTANT_AT(address) (*(address))
#endif

#define TILE_METADATA (TILE_CHARGE - TILE_BYTES)

/* A bin's top and base disagree for a few instructions while it changes arrays. If its owner is
 * stopped there, the bin's blocks count as live. */
enum { BIN_READ_ATTEMPTS = 64 };

struct walk {
    struct census *census;
    bool with_resident;
    struct fragmentation *fragmentation;
};

static void count_mapping(const struct walk *walk, const void *start, size_t bytes)
{
    walk->census->mapped_bytes += bytes;
    if (walk->with_resident) walk->census->resident_bytes += wr_os_resident_bytes(start, bytes);
}

/* ---- Regions ---- */

/* The run that a walk is in. */
struct cursor {
    struct class_census *owner;
    size_t end_tile;
    bool after_dirty;
};

/* Counts every block that has left the span as live; the cached ones are moved later. A tile in use
 * that starts no run is on its way between two owners. */
static void enter_run(const struct walk *walk, struct span span, struct cursor *cursor)
{
    struct census *census = walk->census;
    uint64_t state = span_state(span);
    unsigned kind = state_kind(state);
    size_t tiles, blocks = 1, live_bytes;
    if (kind == KIND_LARGE) {
        cursor->owner = &census->classes[CLASS_LARGE];
        tiles = state_count(state);
        live_bytes = tiles * TILE_BYTES;
    } else if (is_span_kind(kind)) {
        const struct size_class *info = &wr_classes[class_of_kind(kind)];
        cursor->owner = &census->classes[class_of_kind(kind)];
        tiles = info->span_tiles;
        blocks = info->span_blocks - min_size(state_count(state), info->span_blocks);
        live_bytes = blocks * info->bytes;
        wr_fragmentation_add(walk->fragmentation, span, state);
    } else {
        return;
    }
    cursor->end_tile = span.tile + tiles;
    cursor->owner->live_blocks += blocks;
    cursor->owner->live_bytes += live_bytes;
    cursor->owner->spare_bytes += tiles * TILE_BYTES - live_bytes;
    cursor->owner->mapped_bytes += tiles * TILE_BYTES;
    cursor->owner->metadata_bytes += tiles * TILE_METADATA;
}

/* The resident bytes of each tile of a granule, in one system call. If the kernel will not say,
 * the tiles in `held` count in full. */
static void measure_granule(uintptr_t start, uint64_t held, uint32_t resident[GRANULE_TILES])
{
    unsigned char in_memory[GRANULE_BYTES / (4 * KIB)];
    size_t unit = wr_os_page_size(), units = TILE_BYTES / unit;
    bool known = wr_os_residence((void *)start, GRANULE_BYTES, in_memory);
    for (size_t tile = 0; tile < GRANULE_TILES; tile++)
        for (size_t i = tile * units; i < (tile + 1) * units; i++)
            resident[tile] += ((known ? in_memory[i] : held >> tile) & 1) * unit;
}

static void count_granule(const struct walk *walk, struct region *region, uintptr_t base,
                          size_t granule, struct cursor *cursor)
{
    struct census *census = walk->census;
    uint64_t word = granule_word(region, granule), in_use = ~word & ALL_TILES;
    uint64_t dirty = word >> ONLY_DIRTY;
    census->dirty_bytes += count_bits(dirty) * TILE_BYTES;
    census->metadata_bytes += count_bits(dirty) * TILE_METADATA;
    census->dirty_runs += count_bits(dirty & ~(dirty << 1 | cursor->after_dirty));
    cursor->after_dirty = dirty >> (GRANULE_TILES - 1);

    uint32_t resident[GRANULE_TILES] = {0};
    if (walk->with_resident)
        measure_granule(base + granule * GRANULE_BYTES, in_use | dirty, resident);
    for (size_t i = 0; i < GRANULE_TILES; i++) {
        size_t tile = granule * GRANULE_TILES + i;
        if (tile >= cursor->end_tile && (in_use >> i & 1))
            enter_run(walk, (struct span){region, tile}, cursor);
        if (tile < cursor->end_tile) cursor->owner->resident_bytes += resident[i];
        census->resident_bytes += resident[i];
    }
}

static void count_region(const struct walk *walk, struct region *region)
{
    count_mapping(
        walk, region,
        round_up(region_record_bytes(CONSTANT_AT(&region->max_tiles)), wr_os_page_size()));
    uint64_t mapped = shared_load(&region->mapped, relaxed);
    uintptr_t base = shared_load(&region->base, relaxed);
    walk->census->mapped_bytes += count_bits(mapped) * GRANULE_BYTES;
    for (uint64_t stretch; (stretch = lowest_stretch(mapped)); mapped ^= stretch) {
        struct cursor cursor = {0};
        for (size_t granule = lowest_bit(stretch); granule <= highest_bit(stretch); granule++)
            count_granule(walk, region, base, granule, &cursor);
    }
}

/* ---- Giant blocks ---- */

static size_t resident_in_leaf(const shared_word *leaf, size_t first_granule_number)
{
    size_t resident = 0;
    for (size_t i = 0; i < LEAF_ENTRIES; i++) {
        uint64_t entry = shared_load(&leaf[i], relaxed);
        if (entry & ENTRY_GIANT)
            resident += wr_os_resident_bytes((void *)((first_granule_number + i) << GRANULE_SHIFT),
                                             entry - ENTRY_GIANT);
    }
    return resident;
}

static void count_giant_blocks(const struct walk *walk)
{
    struct census *census = walk->census;
    struct class_census *giant = &census->classes[CLASS_GIANT];
    giant->live_blocks = shared_load(&wr_giant.count, relaxed);
    giant->live_bytes = giant->mapped_bytes = shared_load(&wr_account.giant, relaxed);
    for (size_t root = 0; root < ROOT_ENTRIES; root++) {
        /* Acquire: pairs with the release in wr_os_install_records(). */
        const shared_word *leaf = (shared_word *)shared_load(&wr_address_root[root], acquire);
        if (!leaf) continue;
        census->mapped_bytes += LEAF_ENTRIES * sizeof *leaf;
        if (walk->with_resident && giant->live_blocks > 0)
            giant->resident_bytes += resident_in_leaf(leaf, root << LEAF_BITS);
    }
    census->mapped_bytes += giant->mapped_bytes;
    census->resident_bytes += giant->resident_bytes;

    for (size_t slot = 0; slot < KEPT_MAPPINGS; slot++) {
        uint64_t kept = shared_load(&wr_giant.kept[slot], relaxed);
        if (!kept) continue;
        count_mapping(walk, kept_start(kept), kept_bytes(kept));
        census->dirty_bytes += kept_bytes(kept);
        census->dirty_runs++;
    }
}

/* ---- Caches and remote-free lists ---- */

/* A block that moves during the walk may be seen twice, so no more are moved than there are. */
static void count_as_cached(struct census *census, size_t size_class, size_t blocks)
{
    if (size_class >= CLASS_COUNT) return;
    struct class_census *row = &census->classes[size_class];
    blocks = min_size(blocks, row->live_blocks);
    row->live_blocks -= blocks;
    row->live_bytes -= blocks * wr_classes[size_class].bytes;
    row->cached_bytes += blocks * wr_classes[size_class].bytes;
}

static size_t blocks_in_bin(const struct cache *cache, size_t size_class)
{
    for (int attempt = 0; attempt < BIN_READ_ATTEMPTS; attempt++) {
        uint64_t base = shared_load(&cache->base[size_class], relaxed);
        if (base == NO_ARRAY) return 0;
        uint64_t top = offset_of_top(shared_load(&cache->top[size_class], relaxed));
        /* Below the base, the top is still in an array that the bin has outgrown. */
        if (top >= base && base == shared_load(&cache->base[size_class], relaxed))
            return (top - base) / sizeof(void *);
    }
    return 0;
}

/* A destroyed heap's blocks are on their way out of the census, or have left it. */
static void count_shelves(const struct walk *walk, const struct shelf *shelves)
{
    count_mapping(walk, shelves, round_up(SHELVES_BYTES + CLOSED_CACHE_BYTES, wr_os_page_size()));
    for (const struct shelf *shelf = shelves; shelf < shelves + SHELF_COUNT; shelf++) {
        uint32_t key = (uint32_t)shared_load(&shelf->key, relaxed);
        if (index_of_key(key) < table_count(&wr_named) &&
            phase_in(named_state(named_at(key))) != NAMED_DESTROYED)
            count_as_cached(walk->census, class_of_key(key), shared_load(&shelf->count, relaxed));
    }
}

static void count_cached_blocks(const struct walk *walk)
{
    struct census *census = walk->census;
    for (size_t index = 0, count = table_count(&wr_caches); index < count; index++) {
        const struct cache *cache = cache_at(index);
        if (shelves_of(cache)) count_shelves(walk, shelves_of(cache));
        enum phase phase = phase_of(shared_load(&cache->state, relaxed));
        if (phase == UNUSED || phase == EMPTIED) continue;
        for (size_t size_class = 1; size_class < CLASS_COUNT; size_class++)
            count_as_cached(census, size_class, blocks_in_bin(cache, size_class));
        for (size_t size_class = 1; size_class <= LAST_HOMED_CLASS; size_class++)
            count_as_cached(census, size_class,
                            shared_load(&cache->homing[size_class].in_outbox, relaxed));
    }
    for (size_t index = 0, count = table_count(&wr_batches); index < count; index++) {
        const struct batch *batch = table_at(&wr_batches, index);
        count_as_cached(census, shared_load(&batch->size_class, relaxed),
                        shared_load(&batch->count, relaxed));
    }
}

/* ---- The whole ---- */

static void count_table(const struct walk *walk, const struct table *table)
{
    for (size_t i = 0; i < COUNT_OF(table->chunks); i++) {
        void *chunk = (void *)shared_load(&table->chunks[i], relaxed);
        if (chunk) count_mapping(walk, chunk, table->record_bytes << (table->first_shift + i));
    }
}

static void count_deed_map(const struct walk *walk)
{
    const shared_word *root = (const shared_word *)shared_load(&wr_deed_root, relaxed);
    if (root) count_mapping(walk, root, DEED_ROOT_ENTRIES * sizeof *root);
    for (size_t i = 0; root && i < DEED_ROOT_ENTRIES; i++) {
        void *leaf = (void *)shared_load(&root[i], relaxed);
        if (leaf) count_mapping(walk, leaf, DEED_LEAF_ENTRIES * sizeof *root);
    }
}

static void walk_heap(const struct walk *walk)
{
    struct census *census = walk->census;
    for (size_t number = 0, count = region_count(); number < count; number++) {
        struct region *region = region_at(number);
        if (region) count_region(walk, region);
    }
    census->fragmented_bytes = wr_fragmentation_bytes(walk->fragmentation);
    count_cached_blocks(walk);
    count_giant_blocks(walk);

    if (shared_load(&wr_class_map.top, relaxed) != NOT_PLACED)
        count_mapping(walk, (void *)shared_load(&wr_class_map.classes, relaxed),
                      wr_class_map_bytes());
    count_table(walk, &wr_caches);
    count_table(walk, &wr_homes);
    count_table(walk, &wr_named);
    count_table(walk, &wr_deeds);
    count_deed_map(walk);
    count_table(walk, &wr_batches);
    count_table(walk, &wr_batch_blocks);
    census->mapped_bytes += wr_arena_bytes();
    if (walk->with_resident) census->resident_bytes += wr_arena_bytes();
    census->metadata_bytes += shared_load(&wr_account.records, relaxed);
    census->live_bytes += shared_load(&wr_diverted_bytes, relaxed);

    for (const struct class_census *row = census->classes; row < census->classes + CENSUS_CLASSES;
         row++) {
        census->live_bytes += row->live_bytes;
        census->cached_bytes += row->cached_bytes;
        census->spare_bytes += row->spare_bytes;
        census->metadata_bytes += row->metadata_bytes;
    }
}

void wr_census_take(struct census *census, enum census_depth depth)
{
    int saved = errno;
    bool was_permitted = wr_os_permit_calls(true);
    wr_options_load();
    memset(census, 0, sizeof *census);
    struct fragmentation fragmentation = {{0}};
    if (depth >= CENSUS_BLOCKS)
        walk_heap(&(struct walk){census, depth >= CENSUS_RESIDENT, &fragmentation});
    census->held_bytes = account_held();
    /* A charge raises the peak in a second step. */
    census->peak_bytes = max_size(shared_load(&wr_account.peak, relaxed), census->held_bytes);
    census->limit_bytes = option(OPTION_LIMIT);
    census->pending_bytes = wr_companion_pending_bytes();
    census->threads = wr_cache_threads();
    census->purges = shared_load(&wr_account.purges, relaxed);
    census->purged_bytes = shared_load(&wr_account.purged_bytes, relaxed);
    census->handler_rounds = wr_handler_rounds();
    census->failures = wr_failures();
    wr_os_permit_calls(was_permitted);
    errno = saved;
}
