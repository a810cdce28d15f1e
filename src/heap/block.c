#include "heap/block.h"

#include "platform/message.h"
#include "span/deed.h"
#include "span/span.h"

_Static_assert((int)KIND_LARGE == (int)RUN_KIND_LARGE, "spans leave this kind to large blocks");

struct block wr_block_find(const void *address, const char *call)
{
    struct block block = {.start = (void *)address};
    uint64_t entry = address_lookup(address);
    if (entry == 0)
        wr_misuse(call, address,
                  "not a block of weir's; from another allocator, or a giant block's double free?");
    block.heap = wr_deed_holder(address, call);
    if (entry & ENTRY_GIANT) {
        block.tier = TIER_GIANT;
        block.bytes = entry - ENTRY_GIANT;
        if ((uintptr_t)address % GRANULE_BYTES) wr_misuse(call, address, wr_not_a_start);
        return block;
    }

    struct region *region = (struct region *)entry;
    size_t tile = tile_of(region, address);
    block.kind = region->kind[tile];
    if (block.kind == 0)
        wr_misuse(call, address, "no block starts here; a double free, or a pointer into a block?");
    if (block.kind != KIND_LARGE) {
        block.tier = TIER_SPAN;
        block.bytes = wr_classes[class_of_kind(block.kind)].bytes;
        return block;
    }
    if ((uintptr_t)address % TILE_BYTES) wr_misuse(call, address, wr_not_a_start);
    block.tier = TIER_LARGE;
    block.tiles =
        (struct tiles){region, tile, state_count(span_state((struct span){region, tile}))};
    block.bytes = block.tiles.count << TILE_SHIFT;
    return block;
}
