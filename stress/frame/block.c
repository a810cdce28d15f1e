/* Stamped blocks. All accesses are plain, so ThreadSanitizer judges the allocator's orderings. */
#include "page/large.h"
#include "span/size_class.h"
#include "stress.h"

enum { MIN_BYTES = 16, DENSE_BYTES = 128, STAMP_SHIFT = 48 };

/* Up to here every kernel page bears a stamp, so that a purge of the wrong one shows. Beyond, the
 * faults would leave no time for the allocator. */
#define EVERY_PAGE_BYTES (128 * KIB)

/* The offsets do not depend on the size, so they survive a realloc. */
static size_t next_offset(size_t offset)
{
    if (offset < DENSE_BYTES) return offset + sizeof(uint64_t);
    size_t step = offset < EVERY_PAGE_BYTES ? 4 * KIB : (size_t)1 << (highest_bit(offset) - 1);
    return round_up(offset + 1, step);
}

/* The first word holds the size, and the last byte is stamped by itself. */
#define EACH_STAMP(offset, size)        \
    size_t offset = sizeof(uint64_t);   \
    offset + sizeof(uint64_t) < (size); \
    offset = next_offset(offset)

static uint64_t pattern(stamped block, size_t offset)
{
    return ((block >> STAMP_SHIFT) + 1) * 0x9e3779b97f4a7c15 + offset;
}

static uint64_t *word_at(void *address, size_t offset)
{
    return (uint64_t *)((char *)address + offset);
}

stamped block_stamp(struct worker *worker, void *address, size_t size)
{
    if (!address) stress_fail("no memory for %zu bytes", size);
    if ((uintptr_t)address % 16 || weir_usable_size(address) < size)
        stress_fail("block %p is misaligned, or smaller than %zu bytes", address, size);
    stamped block = random_next(&worker->random) << STAMP_SHIFT | (uintptr_t)address;
    *word_at(address, 0) = pattern(block, 0) ^ size;
    for (EACH_STAMP(offset, size)) *word_at(address, offset) = pattern(block, offset);
    ((uint8_t *)address)[size - 1] = (uint8_t)pattern(block, size);
    worker->operations++;
    return block;
}

static void verify_stamps(stamped block, void *address, size_t size)
{
    for (EACH_STAMP(offset, size))
        if (*word_at(address, offset) != pattern(block, offset))
            stress_fail("block %p of %zu bytes has %#zx at offset %zu, not its stamp", address,
                        size, (size_t)*word_at(address, offset), offset);
}

size_t block_verify(stamped block)
{
    void *address = block_address(block);
    size_t size = *word_at(address, 0) ^ pattern(block, 0);
    if (size < MIN_BYTES || size > weir_usable_size(address))
        stress_fail("block %p starts with %#zx, not its stamp", address,
                    (size_t)*word_at(address, 0));
    verify_stamps(block, address, size);
    if (((uint8_t *)address)[size - 1] != (uint8_t)pattern(block, size))
        stress_fail("block %p of %zu bytes has lost its last byte", address, size);
    return size;
}

static void *new_zeroed(size_t size)
{
    uint8_t *address = weir_calloc(1, size);
    if (!address) return NULL;
    uint64_t bits = *word_at(address, 0) | address[size - 1];
    for (EACH_STAMP(offset, size)) bits |= *word_at(address, offset);
    if (bits) stress_fail("calloc gave %p, whose %zu bytes are not all zero", address, size);
    return address;
}

static void *new_aligned(struct worker *worker, size_t size)
{
    size_t most = random_below(worker, 64) ? min_size(size, 4 * KIB) : 4 * MIB;
    size_t alignment = (size_t)1 << highest_bit(random_size_between(worker, 16, most));
    /* Through a volatile, or the compiler would take the alignment on trust. */
    void *volatile address = weir_aligned_alloc(alignment, size);
    if ((uintptr_t)address % alignment) stress_fail("%p is not aligned to %zu", address, alignment);
    return address;
}

stamped block_new(struct worker *worker, size_t size)
{
    size = max_size(size, MIN_BYTES);
    size_t call = random_below(worker, 16);
    void *address = call == 0  ? new_aligned(worker, size)
                    : call < 3 ? new_zeroed(size)
                               : weir_malloc(size);
    return block_stamp(worker, address, size);
}

stamped block_resize(struct worker *worker, stamped block, size_t size)
{
    size = max_size(size, MIN_BYTES);
    size_t old_size = block_verify(block);
    void *address = weir_realloc(block_address(block), size);
    if (!address) stress_fail("no memory to go from %zu to %zu bytes", old_size, size);
    if (*word_at(address, 0) != (pattern(block, 0) ^ old_size))
        stress_fail("realloc to %p lost the block's first word", address);
    verify_stamps(block, address, min_size(size, old_size));
    return block_stamp(worker, address, size);
}

void block_free(struct worker *worker, stamped block)
{
    if (!block) return;
    size_t size = block_verify(block);
    /* So that a second owner of this block cannot find its own stamp intact. */
    *word_at(block_address(block), 0) = UINT64_MAX;
    if (block >> STAMP_SHIFT & 1)
        weir_free_sized(block_address(block), size);
    else
        weir_free(block_address(block));
    if (worker) worker->operations++;
}

/* ---- Sizes ---- */

uint64_t random_next(uint64_t *state)
{
    *state += 0x9e3779b97f4a7c15;
    __uint128_t product = (__uint128_t)*state * (*state ^ 0xd1342543de82ef95);
    return (uint64_t)(product >> 64) ^ (uint64_t)product;
}

size_t random_size_between(struct worker *worker, size_t low, size_t high)
{
    size_t doublings = highest_bit(high) - highest_bit(low) + 1;
    size_t floor = (size_t)1 << (highest_bit(low) + random_below(worker, doublings));
    size_t from = max_size(floor, low), to = min_size(2 * floor - 1, high);
    return from + random_below(worker, to - from + 1);
}

size_t random_size(struct worker *worker)
{
    static const size_t common[] = {16, 48, 64, 208, 1024};
    size_t roll = random_below(worker, 4096);
    if (roll == 0) return random_size_between(worker, MAX_CLASS_BYTES, MAX_LARGE_BYTES * 3 / 2);
    if (roll < 64) return random_size_between(worker, 4 * KIB, 2 * MAX_CLASS_BYTES);
    if (roll < 1024) return random_size_between(worker, MIN_BYTES, 4 * KIB);
    return common[roll % COUNT_OF(common)];
}

/* ---- The exchange ---- */

stamped exchange_swap(struct exchange *exchange, struct worker *worker, stamped block)
{
    /* Acquire and release: pair with each other, and hand the block over. */
    return atomic_exchange_explicit(
        &exchange->slots[random_below(worker, COUNT_OF(exchange->slots))], block,
        memory_order_acq_rel);
}

/* The three steps are kept apart, so that bins run empty and full, and so that the exchange's own
 * ordering does not stand between every free and the next allocation. */
void exchange_burst(struct exchange *exchange, struct worker *worker, size_t most)
{
    stamped blocks[COUNT_OF(exchange->slots)];
    size_t count = random_size_between(worker, 1, min_size(most, COUNT_OF(blocks)));
    size_t size = random_size(worker);
    bool alike = size <= 4 * KIB && random_below(worker, 2);
    for (size_t i = 0; i < count; i++)
        blocks[i] = block_new(worker, alike ? size : random_size(worker));
    for (size_t i = 0; i < count; i++) blocks[i] = exchange_swap(exchange, worker, blocks[i]);
    for (size_t i = 0; i < count; i++) block_free(worker, blocks[i]);
}

void exchange_drain(struct exchange *exchange)
{
    for (size_t i = 0; i < COUNT_OF(exchange->slots); i++)
        block_free(NULL, atomic_exchange(&exchange->slots[i], 0));
}
