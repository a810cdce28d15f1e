#include "span/span.h"

#include "page/account.h"
#include "page/density.h"
#include "page/page_heap.h"
#include "platform/message.h"
#include "span/class_map.h"
#include "span/deed.h"

const char wr_not_a_start[] = "not the start of a block; was the pointer changed?";
const char wr_already_free[] = "the block is already free; a double free?";

static void label_tiles(struct tiles tiles, unsigned home)
{
    unsigned kind = kind_of_home(home);
    for (size_t i = 0; i < tiles.count; i++) {
        tiles.region->kind[tiles.first + i] = (uint8_t)kind;
        tiles.region->offset[tiles.first + i] = (uint8_t)i;
    }
    wr_class_map_set(tile_address(tiles.region, tiles.first), tiles.count,
                     kind <= LAST_CLASS && !is_named_home(home) ? kind : 0);
}

static void label_home(struct span span, unsigned home)
{
    shared_store(&span.region->home[span.tile], home, relaxed);
    wr_class_map_set_tag(tile_address(span.region, span.tile), tag_of_home(home));
}

struct span wr_span_create(struct tiles tiles, unsigned home)
{
    struct span span = {tiles.region, tiles.first};
    label_tiles(tiles, home);
    label_home(span, home);
    struct run *run = span_run(span);
    bool is_new = wr_tiles_are_zero(tiles);
    if (is_new)
        wr_density_note_new(tile_address(tiles.region, tiles.first), tiles.count << TILE_SHIFT,
                            class_info_of(home)->bytes);
    shared_store(&run->fresh, is_new ? FRESH_IS_ZERO : 0, relaxed);
    shared_store(&run->state,
                 (uint64_t)home << SPAN_KIND_SHIFT | SPAN_HELD | class_info_of(home)->span_blocks,
                 relaxed);
    return span;
}

uint64_t wr_span_set_swept(struct span span, size_t bytes)
{
    uint64_t fresh = shared_load(&span_run(span)->fresh, relaxed);
    uint64_t change = bytes - (fresh >> FRESH_SWEPT_SHIFT);
    if (change == 0) return fresh;
    shared_add(&wr_account.swept, change, relaxed);
    fresh += change << FRESH_SWEPT_SHIFT;
    shared_store(&span_run(span)->fresh, fresh, relaxed);
    return fresh;
}

bool wr_span_end_if_unused(struct span span, unsigned home)
{
    const struct size_class *info = class_info_of(home);
    uint64_t unused = (uint64_t)home << SPAN_KIND_SHIFT | info->span_blocks;
    /* Acquire: pairs with span_settle(). */
    if (!shared_cas(&span_run(span)->state, &unused, 0, acquire)) return false;
    wr_span_set_swept(span, 0);

    shared_word *bitmap = span_bitmap(span, info);
    for (size_t word = 0, used = span_fresh_index(span); word * 64 < used; word++)
        shared_store(&bitmap[word], 0, relaxed);
    struct tiles tiles = {span.region, span.tile, info->span_tiles};
    label_tiles(tiles, 0);
    label_home(span, 0);
    const char *start = tile_address(span.region, span.tile);
    if (is_named_home(home)) wr_deed_revoke(start, deed_at(start), tiles.count << TILE_SHIFT);
    wr_tiles_give(tiles);
    return true;
}

static size_t hold(struct span span, unsigned home, unsigned compared_bits)
{
    uint64_t state = span_state(span);
    /* A failed CAS means that another thread returned blocks or took the span.
     * Acquire: pairs with span_settle(). */
    while ((state_home(state) & compared_bits) == home && state_count(state) > 0 &&
           !(state & SPAN_HELD))
        if (shared_cas(&span_run(span)->state, &state, state | SPAN_HELD, acquire))
            return state_count(state);
    return 0;
}

size_t wr_span_hold(struct span span, unsigned kind)
{
    return hold(span, kind, UINT8_MAX);
}

size_t wr_span_hold_at_home(struct span span, unsigned home)
{
    return hold(span, home, UINT32_MAX);
}

void wr_span_move(struct span span, unsigned from_home, unsigned to_home)
{
    label_home(span, to_home);
    span_settle(span, ((uint64_t)to_home - from_home) << SPAN_KIND_SHIFT);
}

/* In one step, since whoever returns the next block would else become its keeper in the old home.
 */
bool wr_span_move_full(struct span span, unsigned from_home)
{
    unsigned kind = kind_of_home(from_home);
    uint64_t full = (uint64_t)from_home << SPAN_KIND_SHIFT;
    /* Relaxed: the holder touches nothing that an earlier one has written. */
    if (!shared_cas(&span_run(span)->state, &full, (uint64_t)kind << SPAN_KIND_SHIFT | SPAN_HELD,
                    relaxed))
        return false;
    label_home(span, kind);
    return true;
}

/* ---- Taking ---- */

/* Keeps the bits that are part of an aligned group of set ones. */
static uint64_t whole_groups(uint64_t bits, size_t group)
{
    for (size_t have = 1; have < group; have *= 2) bits &= bits >> have;
    return (bits & UINT64_MAX / bit_range(0, group)) * bit_range(0, group);
}

/* Takes at most `most` of the blocks that came back, in whole groups. `most` is a multiple of the
 * group, and no more than the holder's count promises. Nobody else clears bits, so for single
 * blocks one sweep finds them all. */
static size_t take_returned(struct span span, const struct size_class *info, size_t most,
                            size_t group, void **blocks)
{
    shared_word *bitmap = span_bitmap(span, info);
    char *start = tile_address(span.region, span.tile);
    size_t bytes = info->bytes, taken = 0;
    for (size_t word = 0; taken < most && word * 64 < info->span_blocks;
         word++, start += 64 * bytes) {
        /* Acquire: pairs with the release in mark_returned(), so the free comes before this. */
        uint64_t found = shared_load(&bitmap[word], acquire);
        if (group > 1) found = whole_groups(found, group);
        uint64_t left = found;
        for (; left && taken < most; left &= left - 1)
            blocks[taken++] = start + lowest_bit(left) * bytes;
        if (found) shared_sub(&bitmap[word], found ^ left, relaxed);
    }
    ASSERT(taken == most || group > 1);
    return taken;
}

size_t wr_span_take_held(struct span span, unsigned kind, size_t free_count, size_t want,
                         void **blocks, bool *zero)
{
    const struct size_class *info = class_info_of(kind);
    struct run *run = span_run(span);
    uint64_t fresh = wr_span_set_swept(span, 0);
    size_t next = fresh & FRESH_INDEX_MASK;
    size_t returned = free_count - (info->span_blocks - next);
    size_t group = want <= FEW_BLOCKS ? info->line_group : 1;
    size_t most = min_size(round_up(want, group), round_down(returned, group));
    size_t taken = take_returned(span, info, most, group, blocks);
    if (taken == 0 && next == info->span_blocks)
        taken = take_returned(span, info, min_size(want, returned), 1, blocks);
    *zero = taken == 0 && (fresh & FRESH_IS_ZERO);

    size_t missing = want - min_size(want, taken);
    size_t end = min_size(round_up(next + missing, info->line_group), info->span_blocks);
    shared_store(&run->fresh, fresh + (end - next), relaxed);
    if (next < end && end == info->span_blocks && (fresh & FRESH_IS_ZERO))
        wr_density_note_filled(info->span_tiles * TILE_BYTES, info->bytes);
    char *block = tile_address(span.region, span.tile) + next * info->bytes;
    for (size_t bytes = info->bytes; next < end; next++, block += bytes) blocks[taken++] = block;

    shared_store(&run->sweep, 0, relaxed);
    return taken;
}

void *wr_span_take_hole(struct span span, unsigned home)
{
    void *block = NULL;
    wr_span_set_swept(span, 0);
    take_returned(span, class_info_of(home), 1, 1, &block);
    shared_store(&span_run(span)->sweep, 0, relaxed);
    return block;
}

/* ---- Returning ---- */

/* NULL unless the address is in a span of this kind. */
static struct region *region_with(unsigned kind, const void *address)
{
    struct region *region = region_of(address);
    return region && region->kind[tile_of(region, address)] == kind ? region : NULL;
}

static size_t block_index(const struct size_class *info, size_t offset)
{
    return offset * info->reciprocal >> RECIPROCAL_SHIFT;
}

static void mark_returned(shared_word *bitmap, size_t word, uint64_t bits, const char *start,
                          const struct size_class *info)
{
    /* The bits are clear, or this is the end, so adding sets them.
     * Release: pairs with the acquire in take_returned(). */
    uint64_t twice = shared_add(&bitmap[word], bits, release) & bits;
    if (twice)
        wr_misuse("free", start + (word * 64 + lowest_bit(twice)) * info->bytes, wr_already_free);
}

size_t wr_span_mark_returned(unsigned kind, void *const *blocks, size_t count, struct span *found)
{
    const struct size_class *info = class_info_of(kind);
    struct region *region = region_with(kind, blocks[0]);
    if (!region) wr_misuse("free", blocks[0], wr_already_free);
    struct span span = span_at(region, blocks[0]);
    shared_word *bitmap = span_bitmap(span, info);
    const char *start = tile_address(region, span.tile);
    size_t handed_out = span_fresh_index(span) * info->bytes, done = 0, word = 0;
    uint64_t bits = 0;

    for (; done < count; done++) {
        size_t offset = (uintptr_t)blocks[done] - (uintptr_t)start;
        if (offset >= handed_out) break;
        size_t index = block_index(info, offset);
        if (index * info->bytes != offset) wr_misuse("free", blocks[done], wr_not_a_start);
        if (index / 64 != word && bits) {
            mark_returned(bitmap, word, bits, start, info);
            bits = 0;
        }
        word = index / 64;
        if (bits >> index % 64 & 1) wr_misuse("free", blocks[done], wr_already_free);
        bits |= (uint64_t)1 << index % 64;
    }
    if (done == 0) wr_misuse("free", blocks[0], wr_already_free);
    mark_returned(bitmap, word, bits, start, info);
    *found = span;
    return done;
}

const char *wr_span_objection(unsigned kind, const void *address)
{
    struct region *region = region_with(kind, address);
    if (!region) return wr_already_free;
    const struct size_class *info = class_info_of(kind);
    struct span span = span_at(region, address);
    size_t offset = (size_t)((const char *)address - tile_address(region, span.tile));
    size_t index = block_index(info, offset);
    if (index * info->bytes != offset) return wr_not_a_start;
    bool is_free = index >= span_fresh_index(span) ||
                   shared_load(&span_bitmap(span, info)[index / 64], relaxed) >> index % 64 & 1;
    return is_free ? wr_already_free : NULL;
}
