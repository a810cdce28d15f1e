/* A free happens before the next allocation of the same storage, by every route. In each case one
 * thread writes to a block and frees it, and another is given that block and writes to it. */
#include "cache/bin.h"
#include "cache/owner.h"
#include "ordering/stage.h"
#include "page/giant.h"
#include "remote/remote.h"
#include "span/span.h"

enum { SMALL_BYTES = 2 * MAX_HOMED_BYTES, MAX_SEARCH = 4096 };

/* Set before the first step. */
static char *block, *neighbour;
static size_t block_bytes;

static void prepare(size_t bytes)
{
    block_bytes = bytes;
    block = weir_malloc(bytes);
    EXPECT(block);
}

/* The neighbour keeps the span alive. */
static void prepare_in_span(void)
{
    neighbour = weir_malloc(SMALL_BYTES);
    prepare(SMALL_BYTES);
}

static void write_block(void)
{
    *(volatile char *)block = 1;
    ((volatile char *)block)[block_bytes - 1] = 1;
}

static void write_and_free(void)
{
    write_block();
    weir_free(block);
}

static void allocate_and_write(void)
{
    for (size_t i = 0; weir_malloc(block_bytes) != block; i++)
        EXPECT(block_bytes == SMALL_BYTES && i < MAX_SEARCH);
    write_block();
}

static void trim(void)
{
    weir_trim();
}

static void warm_up_both(void)
{
    on(ANN, warm_up);
    on(BOB, warm_up);
}

static void *fillers[2 * MAX_BATCH];

static void overflow_the_bin(void)
{
    write_and_free();
    for (size_t i = 0; i < COUNT_OF(fillers); i++) weir_free(fillers[i]);
    const struct stack *list = &wr_remote_lists[0][class_of_size(SMALL_BYTES)].full;
    EXPECT(!stack_is_empty(list) && !wr_span_objection(class_of_size(SMALL_BYTES), block));
}

CASE(a_free_precedes_reuse_through_a_remote_free_list)
{
    prepare_in_span();
    for (size_t i = 0; i < COUNT_OF(fillers); i++) fillers[i] = weir_malloc(SMALL_BYTES);
    warm_up_both();
    on(ANN, overflow_the_bin);
    on(BOB, allocate_and_write);
}

static void free_without_a_cache(void)
{
    write_block();
    EXPECT(!has_cache() && !wr_cache_free(class_of_size(block_bytes), block));
}

CASE(a_free_precedes_reuse_through_a_span)
{
    prepare_in_span();
    on(BOB, warm_up);
    on(ANN, free_without_a_cache);
    on(BOB, allocate_and_write);
}

static void make_room_in_the_bin(void)
{
    void *first = weir_malloc(SMALL_BYTES);
    weir_free(first);
    EXPECT(weir_malloc(SMALL_BYTES) == first);
}

static void write_and_free_fast(void)
{
    write_block();
    size_t bin = class_of_size(block_bytes);
    uint64_t top = bin_mark(wr_thread_cache, bin);
    EXPECT(bin_has_room(wr_thread_cache, bin, top, block));
    bin_push_and_unmark(wr_thread_cache, bin, top, block);
}

CASE(a_fast_free_precedes_reuse_through_a_collected_cache)
{
    prepare_in_span();
    warm_up_both();
    on(ANN, make_room_in_the_bin);
    on(ANN, write_and_free_fast);
    on(CAL, trim);
    on(BOB, allocate_and_write);
}

CASE(a_slow_free_precedes_reuse_through_a_collected_cache)
{
    prepare_in_span();
    warm_up_both();
    on(ANN, write_and_free);
    on(CAL, trim);
    on(BOB, allocate_and_write);
}

static void take_from_the_top_and_write(void)
{
    EXPECT(weir_malloc(block_bytes) == block);
    write_block();
}

CASE(a_free_precedes_reuse_through_an_adopted_cache)
{
    prepare_in_span();
    on(ANN, make_room_in_the_bin);
    on(ANN, write_and_free_fast);
    dismiss(ANN);
    on(BOB, take_from_the_top_and_write);
}

/* As for a thread whose first call comes after its last destructor. */
static void attach_without_a_destructor(void)
{
    EXPECT(wr_cache_attach(NULL));
}

CASE(a_free_precedes_reuse_through_the_cache_of_a_vanished_thread)
{
    prepare_in_span();
    on(ANN, attach_without_a_destructor);
    on(ANN, make_room_in_the_bin);
    on(ANN, write_and_free_fast);
    dismiss(ANN);
    on(BOB, take_from_the_top_and_write);
}

static void allocate_large_and_write(void)
{
    EXPECT(weir_malloc(MIB) == block);
    write_block();
}

CASE(a_free_precedes_reuse_through_the_tiles_of_a_released_span)
{
    prepare(MAX_CLASS_BYTES);
    on(ANN, free_without_a_cache);
    on(BOB, allocate_large_and_write);
}

CASE(a_free_precedes_reuse_through_dirty_tiles)
{
    prepare(MIB);
    warm_up_both();
    on(ANN, write_and_free);
    on(BOB, allocate_and_write);
}

CASE(a_free_precedes_reuse_through_purged_tiles)
{
    prepare(MIB);
    neighbour = weir_malloc(MIB);
    warm_up_both();
    on(ANN, write_and_free);
    on(CAL, trim);
    on(BOB, allocate_and_write);
}

static void grow_over_the_block_and_write(void)
{
    EXPECT(weir_realloc(neighbour, 2 * block_bytes) == neighbour);
    write_block();
}

CASE(a_free_precedes_reuse_by_a_neighbour_that_grows)
{
    neighbour = weir_malloc(9 * TILE_BYTES);
    prepare(9 * TILE_BYTES);
    EXPECT(block == neighbour + block_bytes);
    warm_up_both();
    on(ANN, write_and_free);
    on(BOB, grow_over_the_block_and_write);
}

static void write_and_keep(void)
{
    write_and_free();
    EXPECT(kept_start(shared_load(&wr_giant.kept[0], relaxed)) == block);
}

CASE(a_free_precedes_reuse_through_a_kept_giant_mapping)
{
    weir_free(weir_malloc(34 * MIB));
    prepare(34 * MIB);
    warm_up_both();
    on(ANN, write_and_keep);
    on(BOB, allocate_and_write);
}
