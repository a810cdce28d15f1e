#include "page/large.h"

#include "page/density.h"
#include "page/page_heap.h"

static uint64_t large_state(size_t pages)
{
    return (uint64_t)RUN_KIND_LARGE << RUN_KIND_SHIFT | pages;
}

static shared_word *state_of(struct pages block)
{
    return &block.region->runs[block.first].state;
}

static void give(struct pages pages, bool purge)
{
    if (purge)
        wr_pages_give_purged(pages);
    else
        wr_pages_give(pages);
}

static void note_if_new(struct pages pages, size_t size)
{
    if (!pages.region->written[pages.first + pages.count - 1])
        wr_density_note_new(page_address(pages.region, pages.first), pages.count << PAGE_SHIFT,
                            size);
}

void *wr_large_alloc(size_t size, size_t alignment, bool zeroed)
{
    struct pages block;
    size_t count = large_rounded_size(size) >> PAGE_SHIFT;
    enum page_use use = zeroed ? FOR_LARGE_BLOCKS : FOR_BUFFER;
    if (!wr_pages_take(count, max_size(alignment >> PAGE_SHIFT, 1), use, &block)) return NULL;
    block.region->kind[block.first] = RUN_KIND_LARGE;
    shared_store(state_of(block), large_state(count), relaxed);
    note_if_new(block, size);
    if (zeroed) wr_pages_clear(block, size);
    return page_address(block.region, block.first);
}

bool wr_large_resize(struct pages block, size_t new_size)
{
    size_t count = large_rounded_size(new_size) >> PAGE_SHIFT;
    if (count > block.count) {
        struct pages more = {block.region, block.first + block.count, count - block.count};
        if (!wr_pages_take_at(more)) return false;
        note_if_new(more, more.count << PAGE_SHIFT);
    }
    shared_store(state_of(block), large_state(count), relaxed);
    if (count < block.count) {
        struct pages tail = {block.region, block.first + count, block.count - count};
        give(tail, tail.count * PAGE_BYTES >= PURGED_TAIL_BYTES);
    }
    return true;
}

bool wr_large_free(struct pages block, bool purge)
{
    uint64_t state = large_state(block.count);
    if (!shared_cas(state_of(block), &state, 0, relaxed)) return false;
    block.region->kind[block.first] = 0;
    give(block, purge);
    return true;
}
