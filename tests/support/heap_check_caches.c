/* The heap checker: the free blocks that are in thread caches and remote-free lists. */
#include "cache/owner.h"
#include "cache/shelf.h"
#include "remote/remote.h"
#include "support/heap_census.h"

static bool first_sight(uint64_t *seen, size_t position)
{
    bool first = !(seen[position / 64] >> position % 64 & 1);
    seen[position / 64] |= bit_range(position % 64, 1);
    return first;
}

static bool check_block(const char *block, unsigned size_class, const char *place,
                        struct census *census)
{
    struct region *region = region_of(block);
    REQUIRE(region && region->kind[tile_of(region, block)] == size_class,
            "%s block %p is in no span of class %u", place, block, size_class);
    size_t tile = tile_of(region, block);
    struct span span = {region, tile - region->offset[tile]};
    const struct size_class *info = &wr_classes[size_class];
    size_t offset = (size_t)(block - tile_address(region, span.tile)), index = offset / info->bytes;
    REQUIRE(offset % info->bytes == 0, "%s block %p is not the start of a block", place, block);
    REQUIRE(index < span_fresh_index(span) &&
                !(span_bitmap(span, info)[index / 64].raw >> index % 64 & 1),
            "%s block %p is also free in its span", place, block);
    REQUIRE(first_sight(census->blocks_seen[region->number][span.tile], index),
            "%s block %p is present twice", place, block);
    census->live_blocks--;
    return true;
}

static bool check_bin(const struct cache *cache, unsigned size_class, struct census *census)
{
    const struct bin *bin = &cache->bins[size_class];
    enum phase phase = phase_of(cache->state.raw);
    uint64_t base = cache->base[size_class].raw, floor = cache->floor[size_class].raw;
    uint64_t limit = cache->limit[size_class].raw;
    /* A collector leaves the tops for the owner to reset. */
    uint64_t top = phase == EMPTIED ? NO_ARRAY : cache->top[size_class].raw - MARK;
    bool may_be_open = phase == OPEN && base != NO_ARRAY;
    bool may_be_fast = may_be_open && size_class != OUTBOX;
    size_t bytes = bin->capacity * sizeof(void *);
    REQUIRE((floor == CLOSED_FLOOR || (may_be_fast && (floor & ~WATCHED) == base)) &&
                (limit == CLOSED_LIMIT || (may_be_fast && limit == base + bytes) ||
                 (may_be_open && limit == SCREENED_LIMIT &&
                  cache->homing[size_class].limit == base + bytes)),
            "bin %u of cache %zu has the wrong bounds", size_class, cache->index);
    if (base == NO_ARRAY) {
        REQUIRE(top == NO_ARRAY && bin->capacity == 0,
                "bin %u of cache %zu has no array, but a top or a capacity", size_class,
                cache->index);
        return true;
    }

    void *const *blocks = slot_at(cache, base);
    size_t slots = bin->room + max_size(wr_classes[size_class].line_group, 1) - 1;
    REQUIRE(blocks > cache->arena && blocks + slots <= cache->arena + cache->arena_used &&
                !blocks[-1] && bin->capacity <= bin->room,
            "bin %u of cache %zu has a bad array", size_class, cache->index);
    REQUIRE(top >= base && top <= base + slots * sizeof *blocks,
            "bin %u of cache %zu has its top outside its array", size_class, cache->index);
    for (; blocks < slot_at(cache, top); blocks++) {
        unsigned its_class =
            size_class == OUTBOX ? kind_of_home(home_of_block(*blocks)) : size_class;
        if (!check_block(*blocks, its_class, "cached", census)) return false;
    }
    return true;
}

static bool check_shelves(const struct cache *cache, struct census *census)
{
    const struct shelf *shelves = shelves_of(cache);
    uint64_t limit = cache->limit[SHELVES].raw;
    REQUIRE(cache->top[SHELVES].raw == MARK &&
                (limit == CLOSED_LIMIT || (limit == (uintptr_t)shelves && cache->shelf_pages &&
                                           phase_of(cache->state.raw) == OPEN)),
            "the shelves of cache %zu have the wrong bounds", cache->index);
    census->record_bytes += count_bits(cache->shelf_pages) * SHELF_PAGE_BYTES;
    for (size_t i = 0; shelves && i < SHELF_COUNT; i++) {
        const struct shelf *shelf = &shelves[i];
        uint32_t key = (uint32_t)shelf->key.raw;
        REQUIRE(key ? cache->shelf_pages >> (i * sizeof *shelf / SHELF_PAGE_BYTES) & 1 &&
                          key % SHELF_COUNT == i && !shelf->slots[0] &&
                          shelf->count.raw < SHELF_SLOTS
                    : shelf->count.raw == 0 && shelf->capacity == 0,
                "shelf %zu of cache %zu has a bad key or count", i, cache->index);
        if (!key || phase_in(named_at(key)->state.raw) == NAMED_DESTROYED) continue;
        for (size_t slot = 1; slot <= shelf->count.raw; slot++) {
            const char *block = shelf->slots[slot];
            REQUIRE((uint32_t)deed_at(block) == key ||
                        phase_in(named_at(key)->state.raw) == NAMED_DISSOLVED,
                    "block %p is on the shelf of another heap", block);
            if (!check_block(block, class_of_key(key), "shelved", census)) return false;
        }
    }
    return true;
}

static bool check_cache(const struct cache *cache, struct census *census)
{
    enum phase phase = phase_of(cache->state.raw);
    REQUIRE(phase == CLOSED || phase == EMPTIED || (phase == OPEN && cache->owner.raw),
            "cache %zu is in phase %d, with%s an owner", cache->index, phase,
            cache->owner.raw ? "" : "out");
    size_t capacity_bytes = 0, in_outbox = 0;
    for (unsigned size_class = 1; size_class <= LAST_HOMED_CLASS; size_class++)
        in_outbox += cache->homing[size_class].in_outbox.raw;
    REQUIRE(in_outbox == (phase == EMPTIED ? 0 : count_of(cache, OUTBOX)),
            "cache %zu has miscounted its outbox", cache->index);
    for (unsigned size_class = 0; size_class < CLASS_COUNT; size_class++) {
        if (!check_bin(cache, size_class, census)) return false;
        capacity_bytes += (size_t)cache->bins[size_class].capacity * wr_classes[size_class].bytes;
    }
    REQUIRE(capacity_bytes == cache->capacity_bytes.raw,
            "cache %zu has a budget of %zu bytes for bins of %zu", cache->index,
            cache->capacity_bytes.raw, capacity_bytes);
    size_t charged = CACHE_CHARGE + cache->arena_charged;
    REQUIRE(sizeof *cache + cache->arena_used * sizeof(void *) <= charged,
            "cache %zu uses more of its arena than it was charged for", cache->index);
    census->record_bytes += charged;
    return check_shelves(cache, census);
}

bool census_caches(struct census *census)
{
    for (size_t index = 0; index < table_count(&wr_caches); index++) {
        REQUIRE(cache_at(index)->index == index, "cache %zu has the wrong index", index);
        if (!check_cache(cache_at(index), census)) return false;
    }
    for (unsigned size_class = 0; size_class < CLASS_COUNT; size_class++)
        REQUIRE(wr_no_cache.floor[size_class].raw == CLOSED_FLOOR &&
                    wr_no_cache.limit[size_class].raw == 0,
                "the cache of threads without one is open");
    return true;
}

/* `size_class` is 0 for a stack of empty batches. */
static bool check_stack(const struct stack *stack, unsigned size_class, struct census *census)
{
    for (size_t index = stack_index(stack->top.raw); index != STACK_NONE;
         index = stack_next(&wr_batches, index)) {
        REQUIRE(index < table_count(&wr_batches), "a list links to the unknown batch %zu", index);
        REQUIRE(first_sight(census->batches_seen, index), "batch %zu is linked twice", index);
        const struct batch *batch = table_at(&wr_batches, index);
        size_t count = batch->count.raw;
        REQUIRE(size_class ? count > 0 && count <= MAX_BATCH && batch->size_class.raw == size_class
                           : count == 0,
                "batch %zu, with %zu blocks, is on the wrong list", index, count);
        for (size_t i = 0; i < count; i++) {
            void **blocks = table_at(&wr_batch_blocks, index);
            if (!check_block(blocks[i], size_class, "batched", census)) return false;
        }
    }
    return true;
}

static bool check_list(const struct remote_list *list, unsigned size_class, struct census *census)
{
    return check_stack(&list->full, size_class, census) && check_stack(&list->empty, 0, census);
}

bool census_batches(struct census *census)
{
    for (size_t shard = 0; shard < MAX_SHARDS; shard++)
        for (unsigned size_class = 1; size_class < CLASS_COUNT; size_class++)
            if (!check_list(&wr_remote_lists[shard][size_class], size_class, census)) return false;
    for (size_t index = 0; index < table_count(&wr_homes); index++) {
        unsigned home = wr_home_numbered(index);
        if (!is_commons(home) && !check_list(&home_at(home)->list, kind_of_home(home), census))
            return false;
    }
    for (size_t index = 0; index < table_count(&wr_batches); index++) {
        const struct batch *batch = table_at(&wr_batches, index);
        REQUIRE(batch->count.raw == 0 || !first_sight(census->batches_seen, index),
                "batch %zu has blocks, but is on no list", index);
        census->record_bytes += sizeof *batch + MAX_BATCH * sizeof(void *);
    }
    return true;
}
