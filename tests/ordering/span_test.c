/* A span's state, bitmap and hints. */
#include "ordering/stage.h"
#include "page/page_heap.h"
#include "platform/memory.h"
#include "span/supply.h"
#include "span/sweep.h"

enum { BLOCK_BYTES = 16 * 1024, SPAN_BLOCKS = 4 };

#define KIND class_of_size(BLOCK_BYTES)

/* Set before the first step. */
static void *blocks[MAX_TAKEN];
static struct span span;

#define BEFORE_IT_IS(name) BEFORE(.operation = (name), .address = &span_run(span)->state)

static void prepare_span(size_t blocks_taken)
{
    bool zero;
    EXPECT(wr_classes[KIND].span_blocks == SPAN_BLOCKS);
    EXPECT(wr_span_take(KIND, blocks_taken, blocks, &zero) == blocks_taken);
    span = (struct span){region_of(blocks[0]), 0};
}

/* The next span will be on this page. */
static void prepare_tile(void)
{
    struct tiles tile;
    EXPECT(wr_tiles_take(1, 1, FOR_SMALL_BLOCKS, &tile));
    wr_tiles_give(tile);
    span = (struct span){tile.region, tile.first};
}

static void take_one(void)
{
    EXPECT(wr_span_take_one(KIND));
}

static void hold_and_read_the_label(void)
{
    EXPECT(wr_span_hold(span, KIND) && span.region->kind[span.tile] == KIND);
}

CASE(a_holder_sees_what_the_last_one_did)
{
    prepare_tile();
    on(ANN, take_one);
    on(BOB, hold_and_read_the_label);
}

/* The witness stands for the region's entry in wr_regions. */
CASE(a_region_is_listed_before_the_index_names_it)
{
    prepare_tile();
    on(ANN, witness);
    on(ANN, take_one);
    on_until(BOB, take_one, BEFORE_IT_IS("cas"));
    on(BOB, witness);
}

static void write_and_return_the_first(void)
{
    *(volatile char *)blocks[0] = 1;
    wr_span_return(KIND, blocks, 1);
}

static void return_the_second(void)
{
    wr_span_return(KIND, blocks + 1, 1);
}

static void take_the_first_and_write(void)
{
    EXPECT(wr_span_take_one(KIND) == blocks[0]);
    *(volatile char *)blocks[0] = 2;
}

CASE(a_block_may_be_taken_before_its_return_is_counted)
{
    prepare_span(SPAN_BLOCKS);
    return_the_second();
    on_until(ANN, write_and_return_the_first, BEFORE_IT_IS("add"));
    on(BOB, take_the_first_and_write);
}

/* Reading the block stands for the madvise, which must follow its last write. */
static void sweep_and_read_the_first(void)
{
    struct purge purge = {0};
    wr_sweep_slice(span.region, 0, &purge);
    EXPECT(purge.bytes > 0 && *(volatile char *)blocks[0] == 0);
}

CASE(a_block_may_be_swept_before_its_return_is_counted)
{
    prepare_span(SPAN_BLOCKS);
    return_the_second();
    /* A 64 KiB kernel page needs the whole span to be free. */
    if (wr_os_page_size() > BLOCK_BYTES) return;
    on_until(ANN, write_and_return_the_first, BEFORE_IT_IS("add"));
    on(BOB, sweep_and_read_the_first);
}

static void return_the_first(void)
{
    wr_span_return(KIND, blocks, 1);
}

static void write_the_first(void)
{
    EXPECT(span_state(span) == 0);
    *(volatile char *)blocks[0] = 3;
}

/* Ann's CAS succeeds on a span that has been used again since she found it all free. */
CASE(a_late_release_of_a_span_follows_its_use_in_between)
{
    prepare_span(2);
    return_the_second();
    on_until(ANN, return_the_first, BEFORE_IT_IS("cas"));
    on(BOB, take_the_first_and_write);
    on_until(BOB, return_the_first, BEFORE_IT_IS("cas"));
    resume(ANN);
    on(ANN, write_the_first);
}
