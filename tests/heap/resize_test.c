/* Where the heap puts a block that it has to move. */
#include "heap/heap.h"
#include "page/page_heap.h"
#include "support/test.h"

static void *resize(void *old, size_t size)
{
    void *block = wr_heap_attempt(
        &(struct request){.size = size, .alignment = MIN_ALIGNMENT, .old = old, .call = "realloc"});
    REQUIRE(block);
    return block;
}

CHILD_TEST(a_block_that_outgrows_its_place_gets_room_to_grow_again)
{
    struct tiles all;
    REQUIRE(wr_tiles_take(16 * MIB / TILE_BYTES, 1, FOR_BUFFER, &all));
    wr_tiles_give(all);
    /* From the bottom: the block, a neighbour, a hole of 2 MiB, another neighbour, free tiles. */
    char *block = resize(NULL, MIB);
    resize(NULL, MIB);
    void *hole = resize(NULL, 2 * MIB);
    resize(NULL, MIB);
    wr_heap_release(hole, "free");

    char *moved = resize(block, 2 * MIB);
    REQUIRE(moved != block && resize(moved, 6 * MIB) == moved);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_block_that_outgrows_its_place_gets_room_to_grow_again),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
