/* Regions' records and addresses. The hand-over of tiles is in reuse_test.c. */
#include "ordering/stage.h"
#include "page/addresses.h"
#include "page/page_heap.h"
#include "page/purge.h"
#include "span/class_map.h"

static void open_addresses(void)
{
    struct tiles stretch;
    EXPECT(wr_addresses_open(1, WHATEVER_WAS_OPENED, &stretch));
}

static void read_its_constants(void)
{
    EXPECT(region_at(0)->max_tiles > 0);
}

CASE(a_listed_region_has_its_constants)
{
    on(ANN, open_addresses);
    on(BOB, read_its_constants);
}

static struct tiles tile;

static void purge_and_unmap(void)
{
    EXPECT(wr_tiles_give_purged(tile) && wr_purge_address_space());
}

static void adopt_the_records(void)
{
    struct tiles stretch;
    EXPECT(wr_addresses_open(1, WHATEVER_WAS_OPENED, &stretch) && stretch.region == tile.region &&
           wr_tiles_are_zero(tile));
}

CASE(vacant_records_pass_to_the_next_mapping)
{
    EXPECT(wr_tiles_take(1, 1, FOR_SMALL_BLOCKS, &tile));
    on(ANN, purge_and_unmap);
    on(BOB, adopt_the_records);
}

static void witness_and_adopt(void)
{
    witness();
    adopt_the_records();
}

static void witness_while_pinned(void)
{
    EXPECT(wr_addresses_pin(tile.region));
    witness();
    wr_addresses_unpin(tile.region);
}

CASE(a_mapping_precedes_the_advice_of_a_thread_that_pins_it)
{
    EXPECT(wr_tiles_take(1, 1, FOR_SMALL_BLOCKS, &tile));
    purge_and_unmap();
    on(ANN, witness_and_adopt);
    on(BOB, witness_while_pinned);
}

static void unmap_and_witness(void)
{
    EXPECT(wr_purge_address_space());
    witness();
}

CASE(that_advice_precedes_the_unmapping)
{
    EXPECT(wr_tiles_take(1, 1, FOR_SMALL_BLOCKS, &tile) && wr_tiles_give_purged(tile));
    on(ANN, witness_while_pinned);
    on(BOB, unmap_and_witness);
}

static void place_the_class_map(void)
{
    witness();
    EXPECT(wr_class_map_place());
}

static void use_the_class_map(void)
{
    EXPECT(class_map_prepare());
    witness();
}

CASE(the_class_maps_table_precedes_its_use)
{
    on(ANN, place_the_class_map);
    on(BOB, use_the_class_map);
}
