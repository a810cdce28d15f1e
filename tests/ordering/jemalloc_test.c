/* libweir-jemalloc's table of arenas. The witness stands for the making of a heap. */
#include "jemalloc/arenas.h"
#include "ordering/stage.h"

static void create_an_arena(void)
{
    size_t index;
    witness();
    EXPECT(wr_arena_create(&index) && index == 1);
}

static void find_its_heap(void)
{
    weir_heap *heap;
    EXPECT(wr_arena_heap(1, &heap));
    witness();
}

CASE(an_arena_is_whole_for_the_thread_that_finds_it)
{
    on(ANN, create_an_arena);
    on(BOB, find_its_heap);
}

static void destroy_it(void)
{
    EXPECT(wr_arena_destroy(1));
}

/* Bob looks before the heap's own acquires can order anything. */
CASE(an_arena_is_whole_for_the_thread_that_destroys_it)
{
    on(ANN, create_an_arena);
    on_until(BOB, destroy_it, BEFORE(.file = "lifecycle.c"));
    on(BOB, witness);
    resume(BOB);
}
