/* The heap checker: regions, their tiles, and the spans and large blocks on those. */
#include "config/options.h"
#include "page/account.h"
#include "page/search.h"
#include "span/class_map.h"
#include "span/deed.h"
#include "span/index.h"
#include "span/supply.h"
#include "support/heap_census.h"

static size_t swept_bytes;

static bool tile_is(enum tile_choice choice, const struct region *region, size_t tile)
{
    return granule_word(region, tile / GRANULE_TILES) >> choice >> tile % GRANULE_TILES & 1;
}

static bool all_zero(const shared_word *words, size_t count)
{
    uint64_t bits = 0;
    for (size_t i = 0; i < count; i++) bits |= words[i].raw;
    return bits == 0;
}

static bool check_labels(const struct region *region, size_t tile, unsigned kind)
{
    const char *address = tile_address(region, tile);
    REQUIRE(region->kind[tile] == kind, "tile %p is of kind %u, not %u", address,
            region->kind[tile], kind);
    size_t mapped, expected = kind <= LAST_CLASS && !deed_at(address) ? kind : 0;
    REQUIRE(kind || !deed_at(address), "tile %p starts nothing, but has a deed", address);
    /* A span may be older than the part of the window that it is in, or come from a dissolved heap
     * that the profiler has sampled. */
    bool may_be_unmapped = WEIR_TINY || (wr_deed_root.raw && option(OPTION_PROFILE));
    if (class_map_get(address, &mapped))
        REQUIRE(mapped == expected || (may_be_unmapped && mapped == 0),
                "the class map gives %zu for tile %p, not %zu", mapped, address, expected);
    return true;
}

/* For a tile that no run starts at. */
static bool check_blank_record(const struct region *region, size_t tile)
{
    const struct run *run = &region->runs[tile];
    REQUIRE(run->state.raw == 0 && all_zero(run->bitmap, RUN_INLINE_WORDS) &&
                all_zero(region->bitmaps[tile], TILE_BITMAP_WORDS),
            "tile %p starts no run, but its record is not blank", tile_address(region, tile));
    return true;
}

static bool check_free_tile(const struct region *region, size_t tile, struct census *census)
{
    bool dirty = tile_is(ONLY_DIRTY, region, tile);
    REQUIRE(dirty || !region->written[tile], "clean tile %p is marked as written",
            tile_address(region, tile));
    census->held_tiles += dirty;
    return check_labels(region, tile, 0) && check_blank_record(region, tile);
}

static bool check_run_tiles(struct tiles run, unsigned kind)
{
    const struct region *region = run.region;
    const char *start = tile_address(region, run.first);
    REQUIRE(run.count > 0 && run.first + run.count <= region->max_tiles,
            "the run at %p has %zu tiles, which its region cannot hold", start, run.count);
    for (size_t i = 0, tile = run.first; i < run.count; i++, tile++) {
        REQUIRE(!tile_is(ANY_FREE, region, tile), "tile %zu of the run at %p is free", i, start);
        REQUIRE(kind == KIND_LARGE || region->offset[tile] == i,
                "tile %zu of the span at %p has the offset %u", i, start, region->offset[tile]);
        if (!check_labels(region, tile, kind == KIND_LARGE && i > 0 ? 0 : kind)) return false;
        if (i > 0 && !check_blank_record(region, tile)) return false;
    }
    return true;
}

static bool check_span(struct span span, unsigned kind, struct census *census)
{
    const struct size_class *info = &wr_classes[class_of_kind(kind)];
    const char *start = tile_address(span.region, span.tile);
    size_t count = state_count(span_state(span)), fresh = span_fresh_index(span), returned = 0;
    REQUIRE(!(span_state(span) & SPAN_HELD), "span %p is held", start);
    REQUIRE(fresh <= info->span_blocks, "span %p has handed out more blocks than it has", start);

    const shared_word *bitmap = span_bitmap(span, info);
    size_t words = bitmap == span_run(span)->bitmap ? RUN_INLINE_WORDS : TILE_BITMAP_WORDS;
    for (size_t word = 0; word < words; word++) {
        uint64_t bits = bitmap[word].raw;
        REQUIRE(!bits || word * 64 + highest_bit(bits) < fresh,
                "span %p got back a block that it never handed out", start);
        returned += count_bits(bits);
    }
    REQUIRE(count == info->span_blocks - fresh + returned,
            "span %p counts %zu free blocks, but has %zu fresh and %zu returned", start, count,
            info->span_blocks - fresh, returned);
    census->live_blocks += info->span_blocks - count;
    swept_bytes += span_run(span)->fresh.raw >> FRESH_SWEPT_SHIFT;
    if (!census_span_at_home(span, census)) return false;
    if (count == 0 || !is_commons(state_home(span_state(span)))) return true;

    REQUIRE(count < info->span_blocks, "span %p is all free, but was not released", start);
    const struct tile_set *hints = &span.region->hints[kind];
    REQUIRE(hints->words[span.tile / 64].raw >> span.tile % 64 &
                hints->summary.raw >> span.tile / 64 & 1,
            "span %p has room, but no hint", start);
    census->spans_with_room[kind]++;
    return true;
}

/* Sets `run->count`. */
static bool check_run(struct tiles *run, struct census *census)
{
    struct span span = {run->region, run->first};
    unsigned kind = state_kind(span_state(span));
    REQUIRE(kind == KIND_LARGE || is_span_kind(kind), "tile %p is neither free nor in a run",
            tile_address(run->region, run->first));
    run->count = kind == KIND_LARGE ? state_count(span_state(span))
                                    : wr_classes[class_of_kind(kind)].span_tiles;
    census->held_tiles += run->count;
    census->live_blocks += kind == KIND_LARGE;
    return check_run_tiles(*run, kind) && (kind == KIND_LARGE || check_span(span, kind, census));
}

static bool check_bound(struct region *region, enum tile_choice choice)
{
    size_t longest = 0;
    for (size_t tile = 0, length = 0; tile < region->max_tiles; tile++) {
        length = tile_is(choice, region, tile) ? length + 1 : 0;
        longest = max_size(longest, length);
    }
    /* From the root, and so through every node above the region. */
    struct region *found = longest ? wr_bounds_next(0, longest, choice) : region;
    while (found && found != region) found = wr_bounds_next(found->number + 1, longest, choice);
    REQUIRE(found, "region %zu's hint hides a run of %zu %s tiles", region->number, longest,
            choice == ONLY_DIRTY ? "dirty" : "free");
    return true;
}

static bool check_granules(const struct region *region)
{
    for (size_t granule = 0; granule < REGION_GRANULES; granule++) {
        uint64_t word = granule_word(region, granule);
        if (!(region->mapped.raw >> granule & 1)) {
            REQUIRE(word == 0, "region %zu has free tiles that are not mapped", region->number);
            continue;
        }
        const char *start = tile_address(region, granule * GRANULE_TILES);
        REQUIRE((word >> ONLY_DIRTY & ~word) == 0, "granule %p has dirty tiles that are not free",
                start);
        REQUIRE(region_of(start) == region, "the address map has lost granule %p", start);
    }
    return true;
}

static bool check_region(struct region *region, struct census *census)
{
    size_t tiles = region->max_tiles;
    uint64_t mapped = region->mapped.raw, vacant = region->vacant.raw;
    REQUIRE((mapped ^ vacant) == bit_range(0, tiles / GRANULE_TILES) && !(mapped & vacant),
            "region %zu has granules that are not either mapped or vacant", region->number);
    REQUIRE(region->base.raw % GRANULE_BYTES == 0 && region->pins.raw == 0,
            "region %zu has the base %#zx and %zu pins", region->number, (size_t)region->base.raw,
            (size_t)region->pins.raw);
    if (!check_granules(region)) return false;
    census->mapped_granules += count_bits(mapped);
    census->record_bytes += sizeof *region;

    for (struct tiles run = {region, 0, 0}; run.first < tiles; run.first += run.count) {
        run.count = 1;
        if (!(mapped >> first_granule(run) & 1)) continue;
        if (tile_is(ANY_FREE, region, run.first) ? !check_free_tile(region, run.first, census)
                                                 : !check_run(&run, census))
            return false;
    }
    return check_bound(region, ANY_FREE) && check_bound(region, ONLY_DIRTY);
}

bool census_regions(struct census *census)
{
    swept_bytes = 0;
    for (size_t number = 0; number < region_count(); number++) {
        struct region *region = region_at(number);
        REQUIRE(region && region->number == number, "region %zu has no records", number);
        if (!check_region(region, census)) return false;
    }
    REQUIRE(wr_account.swept.raw == swept_bytes, "the account has %zu swept bytes, not %zu",
            (size_t)wr_account.swept.raw, swept_bytes);
    return true;
}

static void let_go_of_all_spans(void)
{
    for (size_t number = 0; number < region_count(); number++)
        for (struct span span = {region_at(number), 0}; span.tile < span.region->max_tiles;
             span.tile++)
            if (span_state(span) & SPAN_HELD) wr_span_let_go(span, state_kind(span_state(span)), 0);
}

/* The index's top level is private, so this holds every span that a search can find. */
bool census_index(const struct census *census)
{
    unsigned hidden_kind = 0;
    for (unsigned kind = 1; kind < KIND_COUNT; kind++) {
        struct span span;
        for (size_t left = census->spans_with_room[kind]; left > 0; left--)
            if (!wr_index_hold_lowest(kind, &span)) hidden_kind = kind;
    }
    let_go_of_all_spans();
    REQUIRE(hidden_kind == 0, "the index hides a span of kind %u that has room", hidden_kind);
    return true;
}
