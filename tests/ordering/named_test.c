/* Named heaps: their records, homes and shelves, and the routes by which their blocks are reused.
 */
#include "cache/shelf.h"
#include "check/checked.h"
#include "ordering/stage.h"
#include "span/home.h"
#include "span/named_spans.h"
#include "span/supply.h"

#include <weir/heap.h>

enum { SMALL_BYTES = 2 * MAX_HOMED_BYTES, MAX_SEARCH = 4096 };

/* Set before the first step. */
static uint64_t handle;
static struct named *record;

#define HEAP ((weir_heap *)handle)
#define NEXT_HANDLE (handle + ((uint64_t)1 << SERIAL_SHIFT))

static void prepare_heap(void)
{
    handle = (uintptr_t)weir_heap_create("first");
    EXPECT(handle);
    record = named_at(handle);
}

static void visit(void)
{
    EXPECT(wr_named_visit(handle) == record);
}

static void leave(void)
{
    wr_named_leave(record);
}

static void end(void)
{
    EXPECT(wr_named_end(handle, NAMED_DESTROYED) == record);
}

/* ---- Beginning ---- */

static void prepare_unreferenced_record(void)
{
    prepare_heap();
    end();
    leave();
}

static void open_the_next(void)
{
    uint64_t opened;
    EXPECT(wr_named_open("next", &opened) == 0 && opened == NEXT_HANDLE);
}

/* The witness stands for the record's figures and its name. */
static void open_with_a_witness(void)
{
    prepare_unreferenced_record();
    on_until(ANN, open_the_next, BEFORE(.operation = "store", .address = &record->state));
    on(ANN, witness);
    resume(ANN);
}

static void visit_the_next(void)
{
    EXPECT(wr_named_visit(NEXT_HANDLE) == record);
}

static void find_the_next_open(void)
{
    EXPECT(wr_named_is_open(NEXT_HANDLE));
}

CASE(a_visitor_sees_the_record_as_its_creator_left_it)
{
    open_with_a_witness();
    on(BOB, visit_the_next);
    on(BOB, witness);
}

CASE(so_does_a_thread_that_finds_the_heap_open)
{
    open_with_a_witness();
    on(BOB, find_the_next_open);
    on(BOB, witness);
}

static void find_the_name_gone(void)
{
    char name[NAME_BYTES];
    wr_named_read_name(record, name);
    EXPECT(!wr_named_is_open(handle));
}

/* The witness stands for the end of the last heap. */
CASE(a_thread_that_reads_the_next_name_sees_that_its_handle_is_stale)
{
    prepare_unreferenced_record();
    on_until(ANN, open_the_next, BEFORE(.operation = "store", .address = &record->name[0]));
    on(ANN, witness);
    resume(ANN);
    on_until(BOB, find_the_name_gone, BEFORE(.address = &record->state));
    on(BOB, witness);
    resume(BOB);
}

/* ---- Ending ---- */

/* The witness stands for the deeds and spans that Ann has made. */
CASE(every_visit_precedes_the_winding_up)
{
    prepare_heap();
    on(ANN, visit);
    on(BOB, end);
    on(ANN, witness);
    on(ANN, leave);
    on_until(BOB, leave, BEFORE(.address = &record->deeds));
    on(BOB, witness);
}

static void drop_a_reference(void)
{
    EXPECT(!wr_named_unrefer(record));
}

static void drop_the_last_reference(void)
{
    EXPECT(wr_named_unrefer(record));
}

/* The witness stands for a blank deed, or a credit. */
CASE(every_use_of_a_record_precedes_its_recycling)
{
    prepare_heap();
    wr_named_refer(record);
    on(ANN, witness);
    on(ANN, drop_a_reference);
    on(BOB, drop_the_last_reference);
    on(BOB, witness);
}

static void destroy_and_keep(void)
{
    wr_checked_destroy(handle);
}

/* The witness stands for the record's chunk of the table. */
CASE(the_checked_build_hands_a_kept_heap_to_the_thread_that_drains_it)
{
    prepare_heap();
    on_until(ANN, destroy_and_keep, BEFORE(.file = "checked.c", .operation = "swap"));
    on(ANN, witness);
    resume(ANN);
    on_until(BOB, wr_checked_drain, BEFORE(.address = &record->state));
    on(BOB, witness);
}

/* ---- Homes and shelves. The witness stands for the mapping of a record. ---- */

enum { CLASS = 1 };

#define BEFORE_THE_HOME_IS_SET BEFORE(.operation = "cas", .address = &record->homes[CLASS])
#define BEFORE_THE_HOME_IS_USED BEFORE(.file = "home.c", .operation = "load")

static void take_blocks(void)
{
    void *blocks[MAX_TAKEN];
    bool zero;
    EXPECT(wr_named_take(record, CLASS, 1, blocks, &zero) > 0);
}

CASE(a_home_is_mapped_before_a_later_visitor_uses_it)
{
    prepare_heap();
    visit();
    on(ANN, witness);
    on_until(ANN, take_blocks, BEFORE_THE_HOME_IS_USED);
    on_until(BOB, take_blocks, BEFORE_THE_HOME_IS_USED);
    on(BOB, witness);
}

CASE(a_home_is_mapped_before_the_loser_of_a_race_uses_it)
{
    prepare_heap();
    visit();
    on_until(BOB, take_blocks, BEFORE_THE_HOME_IS_SET);
    on(ANN, witness);
    on_until(ANN, take_blocks, BEFORE_THE_HOME_IS_USED);
    resume(BOB);
    on(BOB, witness);
}

static void open_a_home(void)
{
    EXPECT(is_named_home(wr_home_open(CLASS | NAMED_HOME, 0)));
}

static void find_the_home(void)
{
    EXPECT(is_named_home(wr_home_numbered(0)));
}

CASE(upkeep_that_finds_a_home_sees_the_record_of_its_heap)
{
    on_until(ANN, open_a_home, BEFORE(.file = "home.c", .operation = "store"));
    on(ANN, witness);
    resume(ANN);
    on(BOB, find_the_home);
    on(BOB, witness);
}

static shared_word shelved_cache;

static void put_a_block_on_a_shelf(void)
{
    weir_free(weir_heap_malloc(HEAP, SMALL_BYTES));
    shared_store(&shelved_cache, (uintptr_t)wr_thread_cache, relaxed);
}

static void count_the_shelved_bytes(void)
{
    const struct cache *cache = (const struct cache *)shared_load(&shelved_cache, relaxed);
    EXPECT(wr_shelves_bytes(cache, (uint32_t)handle) > 0);
}

CASE(shelves_are_mapped_before_another_thread_counts_them)
{
    prepare_heap();
    on(ANN, witness);
    on(ANN, put_a_block_on_a_shelf);
    on(BOB, count_the_shelved_bytes);
    on(BOB, witness);
}

/* ---- Reuse, as in reuse_test.c ---- */

/* Set before the first step. */
static char *block;
static size_t block_bytes;

static void prepare_block(size_t bytes)
{
    prepare_heap();
    block_bytes = bytes;
    block = weir_heap_malloc(HEAP, bytes);
    EXPECT(block);
}

/* A neighbour keeps the span alive. */
static void prepare_in_span(void)
{
    prepare_block(SMALL_BYTES);
    EXPECT(weir_heap_malloc(HEAP, SMALL_BYTES));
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

static void make_room_on_the_shelf(void)
{
    void *first = weir_heap_malloc(HEAP, SMALL_BYTES);
    weir_free(first);
    EXPECT(weir_heap_malloc(HEAP, SMALL_BYTES) == first);
}

static void write_and_free_fast(void)
{
    write_block();
    EXPECT(shelf_push(wr_thread_cache, deed_entry(block), block));
}

static void find_and_write(weir_heap *heap)
{
    for (size_t i = 0; weir_heap_malloc(heap, block_bytes) != block; i++)
        EXPECT(block_bytes == SMALL_BYTES && i < MAX_SEARCH);
    write_block();
}

static void reuse_in_the_heap(void)
{
    find_and_write(HEAP);
}

static void reuse_in_the_default_heap(void)
{
    find_and_write(NULL);
}

static void trim(void)
{
    weir_trim();
}

static void destroy(void)
{
    weir_heap_destroy(HEAP);
}

static void dissolve(void)
{
    weir_heap_dissolve(HEAP);
}

static void warm_up_all(void)
{
    for (enum actor actor = ANN; actor < ACTORS; actor++) on(actor, warm_up);
}

CASE(a_fast_free_precedes_reuse_through_a_collected_shelf)
{
    prepare_in_span();
    warm_up_all();
    on(ANN, make_room_on_the_shelf);
    on(ANN, write_and_free_fast);
    on(CAL, trim);
    on(BOB, reuse_in_the_heap);
}

CASE(a_slow_free_precedes_reuse_through_a_collected_shelf)
{
    prepare_in_span();
    warm_up_all();
    on(ANN, write_and_free);
    on(CAL, trim);
    on(BOB, reuse_in_the_heap);
}

CASE(a_free_precedes_reuse_through_an_adopted_shelf)
{
    prepare_in_span();
    on(ANN, make_room_on_the_shelf);
    on(ANN, write_and_free_fast);
    dismiss(ANN);
    on(BOB, reuse_in_the_heap);
}

CASE(a_write_precedes_reuse_through_the_span_of_a_destroyed_heap)
{
    prepare_in_span();
    warm_up_all();
    on(ANN, write_block);
    on(ANN, destroy);
    on(BOB, reuse_in_the_default_heap);
}

CASE(a_write_precedes_reuse_when_another_visitor_winds_the_heap_up)
{
    prepare_block(MIB);
    warm_up_all();
    on(CAL, visit);
    on(ANN, write_block);
    on(ANN, destroy);
    on(CAL, leave);
    on(BOB, reuse_in_the_default_heap);
}

CASE(a_free_precedes_reuse_through_the_shelf_of_a_dissolved_heap)
{
    prepare_in_span();
    warm_up_all();
    on(ANN, make_room_on_the_shelf);
    on(ANN, write_and_free_fast);
    on(CAL, dissolve);
    on(CAL, trim);
    on(BOB, reuse_in_the_default_heap);
}

static void free_without_a_cache(void)
{
    write_block();
    visit();
    EXPECT(!wr_shelf_free(NULL, record, class_of_size(SMALL_BYTES), block));
    leave();
}

CASE(a_free_precedes_reuse_through_the_span_of_a_dissolved_heap)
{
    prepare_in_span();
    warm_up_all();
    on(ANN, free_without_a_cache);
    on(CAL, dissolve);
    on(BOB, reuse_in_the_default_heap);
}

CASE(a_free_that_loses_its_deed_to_the_dissolving_precedes_reuse)
{
    prepare_block(MIB);
    warm_up_all();
    on_until(ANN, write_and_free, BEFORE(.operation = "cas", .address = deed_entry(block)));
    on(CAL, dissolve);
    resume(ANN);
    on(BOB, reuse_in_the_default_heap);
}
