#include "check/checked_block.h"

#include "heap/block.h"
#include "heap/heap.h"
#include "platform/memory.h"
#include "platform/message.h"
#include "platform/os.h"
#include "span/span.h"

#include <stdlib.h>
#include <string.h>

#if WEIR_CHECKED

/* Neither is text, a small number or, repeated, a valid pointer. */
enum { GUARD_BYTE = 0xfb, POISON_BYTE = 0xdf };

/* Rounding can leave megabytes after a block, which are better left untouched. */
#define MAX_GUARD_BYTES (4 * KIB)

/* Beyond this much, whole tiles of a freed block are purged and must stay zero: poison would bring
 * in memory that the program may never have touched. */
#define MAX_POISONED_BYTES (1 * MIB)

/* How far back to look for the giant block that a bad pointer is in. */
#define MAX_SEARCHED_BYTES (1024 * GIB)

enum { SEAL_FREED = 1, SEAL_ALIGNMENT_SHIFT = 1, SEAL_ALIGNMENT_MASK = 63, SEAL_HASH_SHIFT = 7 };

#define REPORT(...) (wr_message(__VA_ARGS__), abort())

/* ---- The record and the guard ---- */

static struct block_record *record_of(const struct checked_block *block)
{
    return (struct block_record *)(block->start + block->room) - 1;
}

static uint64_t seal_of(const struct checked_block *block)
{
    const uint64_t odd = 0x9e3779b97f4a7c15;
    uint64_t hash = ((uintptr_t)block->start * odd + block->size) * odd;
    return hash << SEAL_HASH_SHIFT | lowest_bit(block->alignment) << SEAL_ALIGNMENT_SHIFT;
}

/* Fills in the size and the alignment. False if the record is not one that was written here. */
static bool read_record(struct checked_block *block, bool *freed)
{
    uint64_t seal = shared_load(&record_of(block)->seal, relaxed);
    block->size = record_of(block)->size;
    block->alignment = (size_t)1 << (seal >> SEAL_ALIGNMENT_SHIFT & SEAL_ALIGNMENT_MASK);
    *freed = seal & SEAL_FREED;
    return block->size <= block->room - CHECKED_OVERHEAD && seal - *freed == seal_of(block);
}

static size_t guard_end(const struct checked_block *block)
{
    return min_size(block->size + MAX_GUARD_BYTES, block->room - sizeof(struct block_record));
}

/* The first offset from `low` up to `high` whose byte is not `value`; else SIZE_MAX. */
static size_t first_change(const unsigned char *start, size_t low, size_t high, int value)
{
    if (low == high) return SIZE_MAX;
    if (start[low] == value && memcmp(start + low, start + low + 1, high - low - 1) == 0)
        return SIZE_MAX;
    while (low < high - 1 && start[low] == value) low++;
    return low;
}

void wr_checked_seal(const struct checked_block *block)
{
    memset(block->start + block->size, GUARD_BYTE, guard_end(block) - block->size);
    record_of(block)->size = block->size;
    shared_store(&record_of(block)->seal, seal_of(block), relaxed);
}

/* ---- From a pointer to a block ----
 * These two say how far an address is into a block, or 0 if it is in none. For the start of a block
 * in use they read only what its owner may; for anything else the program is about to end. */

static size_t offset_in_region(struct region *region, const char *address)
{
    size_t tile = tile_of(region, address);
    unsigned kind = region->kind[tile];
    if (is_span_kind(kind))
        return (size_t)(address - tile_address(region, tile - region->offset[tile])) %
               wr_classes[class_of_kind(kind)].bytes;
    while (tile > 0 && region->kind[tile] == 0) tile--;
    if (region->kind[tile] != KIND_LARGE) return 0;
    size_t offset = (size_t)(address - tile_address(region, tile));
    return offset >> TILE_SHIFT < state_count(span_state((struct span){region, tile})) ? offset : 0;
}

static size_t offset_in_giant_block(uintptr_t address)
{
    for (size_t offset = address % GRANULE_BYTES; offset < min_size(address, MAX_SEARCHED_BYTES);
         offset += GRANULE_BYTES) {
        uint64_t entry = address_lookup((void *)(address - offset));
        if (entry) return (entry & ENTRY_GIANT) && offset < entry - ENTRY_GIANT ? offset : 0;
    }
    return 0;
}

struct checked_block wr_checked_open(const void *address, const char *call)
{
    struct region *region = region_of(address);
    size_t offset =
        region ? offset_in_region(region, address) : offset_in_giant_block((uintptr_t)address);
    if (offset)
        REPORT("%s(%p): interior pointer: %zu bytes into the block at %p", call, address, offset,
               (const void *)((const char *)address - offset));

    struct block found = wr_block_find(address, call);
    struct checked_block block = {.start = found.start, .room = found.bytes};
    bool freed, whole = read_record(&block, &freed);
    if (whole && freed)
        REPORT("%s(%p): double free or use after free: this block of %zu bytes is already free",
               call, address, block.size);
    if (!whole) {
        /* A free block loses its record when its tile is purged. */
        const char *objection =
            found.tier == TIER_SPAN ? wr_span_objection(found.kind, address) : NULL;
        wr_misuse(call, address,
                  objection ? objection
                            : "overflow past the end: the record after the block is destroyed "
                              "(or the block was freed long ago)");
    }
    offset = first_change(block.start, block.size, guard_end(&block), GUARD_BYTE);
    if (offset != SIZE_MAX)
        REPORT("%s(%p): overflow past the end: byte %zu of a block of %zu bytes was written", call,
               address, offset, block.size);
    return block;
}

/* ---- Freed blocks ---- */

/* The offsets of a freed block that are zero instead of poisoned. Such blocks start on a tile. */
struct hole {
    size_t low, high;
};

static struct hole hole_of(const struct checked_block *block)
{
    if (block->size <= MAX_POISONED_BYTES) return (struct hole){block->size, block->size};
    return (struct hole){MAX_POISONED_BYTES, round_down(block->size, TILE_BYTES)};
}

void wr_checked_poison(const struct checked_block *block, const char *call)
{
    uint64_t seal = seal_of(block);
    if (!shared_cas(&record_of(block)->seal, &seal, seal | SEAL_FREED, relaxed))
        wr_misuse(call, block->start, "double free: another thread is freeing this block too");
    struct hole hole = hole_of(block);
    memset(block->start, POISON_BYTE, hole.low);
    if (hole.low < hole.high && !wr_os_purge(block->start + hole.low, hole.high - hole.low))
        memset(block->start + hole.low, 0, hole.high - hole.low);
    memset(block->start + hole.high, POISON_BYTE, block->size - hole.high);
}

static size_t first_change_in_hole(const unsigned char *start, struct hole hole)
{
    for (size_t low = hole.low, high; low < hole.high; low = high) {
        high = min_size(low + GRANULE_BYTES, hole.high);
        /* Reading would cost a fault for each kernel page, but a sandbox may forbid the question.
         */
        if (wr_os_may_call_kernel() && wr_os_resident_bytes(start + low, high - low) == 0) continue;
        size_t offset = first_change(start, low, high, 0);
        if (offset != SIZE_MAX) return offset;
    }
    return SIZE_MAX;
}

void wr_checked_verify_poison(void *start)
{
    struct checked_block block = {.start = start, .room = wr_heap_block_size(start, "free")};
    bool freed;
    if (!read_record(&block, &freed) || !freed)
        REPORT("write after free: the record after the freed block at %p is destroyed", start);
    struct hole hole = hole_of(&block);
    size_t offset = first_change(start, 0, hole.low, POISON_BYTE);
    offset = min_size(offset, first_change_in_hole(start, hole));
    offset = min_size(offset, first_change(start, hole.high, block.size, POISON_BYTE));
    offset = min_size(offset, first_change(start, block.size, guard_end(&block), GUARD_BYTE));
    if (offset != SIZE_MAX)
        REPORT("write after free: byte %zu of the freed block of %zu bytes at %p was written",
               offset, block.size, start);
}

#endif
