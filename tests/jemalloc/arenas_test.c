/* Arenas are weir's heaps. */
#include "jemalloc/control.h"

#include <weir/heap.h>

enum { MOST_ARENAS = 4095, THREADS = 4 };

static uint64_t live_in(const weir_heap *heap)
{
    uint64_t bytes;
    REQUIRE(weir_heap_stat(heap, "live_bytes", &bytes) == 0);
    return bytes;
}

CHILD_TEST(every_kind_of_block_is_in_its_arenas_heap_and_stays_there)
{
    int arena = MALLOCX_ARENA(new_arena()), other = MALLOCX_ARENA(new_arena());
    weir_heap *heap = weir_heap_of(mallocx(16, arena));
    REQUIRE(heap && heap != weir_heap_of(mallocx(16, other)));
    int flags[] = {0, MALLOCX_ZERO, MALLOCX_ALIGN(128), MALLOCX_ALIGN(MIB) | MALLOCX_ZERO};
    for (size_t i = 0; i < sizeof flags / sizeof *flags; i++) {
        void *block = mallocx(100, arena | flags[i]);
        for (size_t size = 1000; size <= 100 * MIB; size *= 10) {
            REQUIRE(weir_heap_of(block) == heap && live_in(heap) == 16 + sallocx(block, 0));
            block = rallocx(block, size, flags[i] | (size < MIB ? other : 0));
        }
        free(block);
    }
    REQUIRE(live_in(heap) == 16);
}

CHILD_TEST(arena_0_is_the_default_heap_and_no_arena_is_the_current_one)
{
    weir_heap *heap = weir_heap_create("scope");
    void *older = mallocx(100, 0);
    weir_heap_set_current(heap);
    int flags[] = {0, MALLOCX_ZERO, MALLOCX_ALIGN(128)};
    for (size_t i = 0; i < sizeof flags / sizeof *flags; i++) {
        REQUIRE(weir_heap_of(mallocx(100, flags[i])) == heap);
        REQUIRE(weir_heap_of(mallocx(100, flags[i] | MALLOCX_ARENA(0))) == NULL);
        older = rallocx(older, 3 * sallocx(older, 0), flags[i]);
        REQUIRE(weir_heap_of(older) == NULL);
    }
}

CHILD_TEST(an_arena_that_was_never_created_appears_and_keeps_its_index)
{
    REQUIRE(weir_heap_of(mallocx(100, MALLOCX_ARENA(2))));
    REQUIRE(new_arena() == 1);
    REQUIRE(new_arena() == 3);
}

CHILD_TEST(xallocx_resizes_a_large_block_within_its_heaps_limit)
{
    int sources[] = {0, MALLOCX_ARENA(new_arena())};
    char *block = NULL;
    for (size_t i = 0; i < sizeof sources / sizeof *sources; i++) {
        block = memset(mallocx(4 * MIB, sources[i]), 5, 4 * MIB);
        REQUIRE(xallocx(block, MIB, 2 * MIB, 0) == 3 * MIB);
        /* The extra is more than any block can have. */
        REQUIRE(xallocx(block, 2 * MIB, GIB, 0) == 3 * MIB);
        REQUIRE(xallocx(block, 4 * MIB, GIB, MALLOCX_ZERO) == 4 * MIB);
        REQUIRE(all_bytes_are(block, 3 * MIB, 5) && all_bytes_are(block + 3 * MIB, MIB, 0));
        REQUIRE(xallocx(block, MIB, 0, 0) == MIB);
    }
    weir_heap *heap = weir_heap_of(block);
    REQUIRE(live_in(heap) == MIB);
    weir_heap_set_limit(heap, 3 * MIB);
    REQUIRE(xallocx(block, 4 * MIB, 0, 0) == MIB);
    REQUIRE(xallocx(block, 2 * MIB, 2 * MIB, 0) == 2 * MIB && live_in(heap) == 2 * MIB);
}

CHILD_TEST(extent_hooks_are_refused)
{
    extent_hooks_t hooks = {0}, *pointer = &hooks;
    unsigned arena;
    size_t size = sizeof arena;
    REQUIRE(mallctl("arenas.create", &arena, &size, &pointer, sizeof(void *)) == EFAULT);
    REQUIRE(SET(of_arena(new_arena(), "extent_hooks"), void *, &hooks) == ENOENT);
    REQUIRE(new_arena() == 2);
}

static void *create_all(void *counts)
{
    unsigned arena;
    int error;
    while ((error = GET("arenas.create", arena)) == 0)
        __atomic_fetch_add((int *)counts + arena, 1, __ATOMIC_RELAXED);
    REQUIRE(error == EAGAIN);
    return NULL;
}

CHILD_TEST(threads_that_race_get_each_index_once_and_all_show_in_the_report)
{
    static int counts[MOST_ARENAS];
    pthread_t threads[THREADS];
    for (size_t i = 0; i < THREADS; i++) threads[i] = start_thread(create_all, counts);
    for (size_t i = 0; i < THREADS; i++) join_thread(threads[i]);
    for (size_t arena = 0; arena < MOST_ARENAS; arena++) REQUIRE(counts[arena] == (arena > 0));
    /* The last index fills the sign bit of the flags. */
    REQUIRE(weir_heap_of(mallocx(1, (int)((unsigned)MOST_ARENAS << 20))));

    static struct collected report;
    malloc_stats_print(collect, &report, "J");
    size_t heaps = 0;
    for (const char *at = report.text; (at = strstr(at, "\"arena.")); at++) heaps++;
    REQUIRE(heaps == MOST_ARENAS - 1 && strstr(report.text, "\"arena.4094\""));
}

static void *use_arenas_in_turn(void *mark)
{
    for (int round = 0; round < 300; round++) {
        unsigned arena = new_arena();
        char *blocks[50];
        for (size_t i = 0; i < 50; i++)
            blocks[i] =
                memset(mallocx(40 * i + 1, MALLOCX_ARENA(arena)), (int)(intptr_t)mark, 40 * i);
        for (size_t i = 0; i < 50; i++)
            REQUIRE(all_bytes_are(blocks[i], 40 * i, (int)(intptr_t)mark));
        REQUIRE(ACT(of_arena(arena, "destroy")) == 0);
    }
    return NULL;
}

CHILD_TEST(threads_create_and_destroy_arenas_side_by_side)
{
    size_t before = fresh_figure("stats.allocated");
    pthread_t threads[THREADS];
    for (size_t i = 0; i < THREADS; i++)
        threads[i] = start_thread(use_arenas_in_turn, (void *)(i + 1));
    for (size_t i = 0; i < THREADS; i++) join_thread(threads[i]);
    REQUIRE(fresh_figure("stats.allocated") < before + 16 * KIB);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_kind_of_block_is_in_its_arenas_heap_and_stays_there),
        cmocka_unit_test(arena_0_is_the_default_heap_and_no_arena_is_the_current_one),
        cmocka_unit_test(an_arena_that_was_never_created_appears_and_keeps_its_index),
        cmocka_unit_test(xallocx_resizes_a_large_block_within_its_heaps_limit),
        cmocka_unit_test(extent_hooks_are_refused),
        cmocka_unit_test(threads_that_race_get_each_index_once_and_all_show_in_the_report),
        cmocka_unit_test(threads_create_and_destroy_arenas_side_by_side),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
