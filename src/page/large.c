#include "page/large.h"

#include "page/density.h"
#include "page/page_heap.h"

static uint64_t large_state(size_t tiles)
{
    return (uint64_t)RUN_KIND_LARGE << RUN_KIND_SHIFT | tiles;
}

static shared_word *state_of(struct tiles block)
{
    return &block.region->runs[block.first].state;
}

static void give(struct tiles tiles, bool purge)
{
    if (purge)
        wr_tiles_give_purged(tiles);
    else
        wr_tiles_give(tiles);
}

static void note_if_new(struct tiles tiles, size_t size)
{
    if (!tiles.region->written[tiles.first + tiles.count - 1])
        wr_density_note_new(tile_address(tiles.region, tiles.first), tiles.count << TILE_SHIFT,
                            size);
}

void *wr_large_alloc(size_t size, size_t alignment, bool zeroed, bool is_growing)
{
    struct tiles block;
    size_t count = large_rounded_size(size) >> TILE_SHIFT;
    enum tile_use use = zeroed ? FOR_LARGE_BLOCKS : FOR_BUFFER;
    if (!(is_growing && wr_tiles_take_with_room(count, &block)) &&
        !wr_tiles_take(count, max_size(alignment >> TILE_SHIFT, 1), use, &block))
        return NULL;
    block.region->kind[block.first] = RUN_KIND_LARGE;
    shared_store(state_of(block), large_state(count), relaxed);
    note_if_new(block, size);
    if (zeroed) wr_tiles_clear(block, size);
    return tile_address(block.region, block.first);
}

bool wr_large_resize(struct tiles block, size_t new_size)
{
    size_t count = large_rounded_size(new_size) >> TILE_SHIFT;
    if (count > block.count) {
        struct tiles more = {block.region, block.first + block.count, count - block.count};
        if (!wr_tiles_take_at(more)) return false;
        note_if_new(more, more.count << TILE_SHIFT);
    }
    shared_store(state_of(block), large_state(count), relaxed);
    if (count < block.count) {
        struct tiles tail = {block.region, block.first + count, block.count - count};
        give(tail, tail.count * TILE_BYTES >= PURGED_TAIL_BYTES);
    }
    return true;
}

bool wr_large_free(struct tiles block, bool purge)
{
    uint64_t state = large_state(block.count);
    if (!shared_cas(state_of(block), &state, 0, relaxed)) return false;
    block.region->kind[block.first] = 0;
    give(block, purge);
    return true;
}
