/* Named heaps under libweir, where malloc and libc's own allocations can be in one. */
#include "support/test.h"

#include <malloc.h>
#include <weir/heap.h>

static void *idle(void *unused)
{
    return unused;
}

CHILD_TEST(an_unmodified_librarys_blocks_are_counted_in_the_current_heap)
{
    weir_heap *heap = weir_heap_create("library");
    char *text = NULL;
    void *aligned = NULL;
    weir_heap_set_current(heap);
    REQUIRE(asprintf(&text, "%5000d", 1) == 5000 && posix_memalign(&aligned, 256, 10) == 0);
    void *blocks[] = {text, aligned, strdup("copy"), valloc(1), reallocarray(NULL, 3, 5)};
    weir_heap_set_current(NULL);
    uint64_t live = 0, usable = 0;
    for (size_t i = 0; i < sizeof blocks / sizeof *blocks; i++) {
        REQUIRE(weir_heap_of(blocks[i]) == heap);
        usable += malloc_usable_size(blocks[i]);
    }
    REQUIRE(weir_heap_stat(heap, "live_bytes", &live) == 0 && live >= usable);
    for (size_t i = 0; i < sizeof blocks / sizeof *blocks; i++) free(blocks[i]);
    REQUIRE(weir_heap_stat(heap, "live_bytes", &live) == 0 && live == 0);
}

/* glibc keeps a block with each stack in its cache. */
CHILD_TEST(a_thread_that_is_created_in_a_scope_leaves_nothing_in_the_heap)
{
    weir_heap *heap = weir_heap_create("scope");
    uint64_t held = 1;
    weir_heap_set_current(heap);
    join_thread(start_thread(idle, NULL));
    REQUIRE(weir_heap_set_current(NULL) == heap);
    REQUIRE(weir_heap_stat(heap, "held_bytes", &held) == 0 && held == 0);
}

CHILD_TEST(a_stream_that_got_its_buffer_in_a_scope_outlives_the_dissolved_heap)
{
    char line[8] = "";
    FILE *stream = tmpfile();
    weir_heap *heap = weir_heap_create("scope");
    weir_heap_set_current(heap);
    REQUIRE(stream && fputs("first\n", stream) >= 0);
    weir_heap_dissolve(heap);
    for (size_t size = 16; size < 64 * KIB; size += 16) free(memset(malloc(size), 1, size));
    rewind(stream);
    REQUIRE(fgets(line, sizeof line, stream) && strcmp(line, "first\n") == 0);
    REQUIRE(fclose(stream) == 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_unmodified_librarys_blocks_are_counted_in_the_current_heap),
        cmocka_unit_test(a_thread_that_is_created_in_a_scope_leaves_nothing_in_the_heap),
        cmocka_unit_test(a_stream_that_got_its_buffer_in_a_scope_outlives_the_dissolved_heap),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
