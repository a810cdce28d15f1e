/* Regions' records. The hand-over of pages is in reuse_test.c. */
#include "ordering/stage.h"
#include "page/page_heap.h"
#include "page/purge.h"

static void map_a_region(void)
{
    EXPECT(wr_region_map(1, WHATEVER_WAS_OPENED));
}

static void read_its_constants(void)
{
    EXPECT(region_at(0)->max_pages > 0);
}

CASE(a_listed_region_has_its_constants)
{
    on(ANN, map_a_region);
    on(BOB, read_its_constants);
}

static struct pages page;

static void purge_and_unmap(void)
{
    EXPECT(wr_pages_give_purged(page) && wr_purge_address_space());
}

static void adopt_the_records(void)
{
    EXPECT(wr_region_map(page.region->max_pages, WHATEVER_WAS_OPENED) == page.region &&
           wr_pages_are_zero(page));
}

CASE(vacant_records_pass_to_the_next_mapping)
{
    map_a_region(); /* the first is too small to be adopted */
    EXPECT(wr_pages_take(1, 1, FOR_SMALL_BLOCKS, &page));
    on(ANN, purge_and_unmap);
    on(BOB, adopt_the_records);
}
