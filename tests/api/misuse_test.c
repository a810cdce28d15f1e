/* What the release build says about bad pointers. */
#include "support/chain.h"

#include <signal.h>

static void *victim;

static void free_it(void)
{
    weir_free(victim);
}

static void resize_it(void)
{
    victim = weir_realloc(victim, 20);
}

static void measure_it(void)
{
    REQUIRE(weir_usable_size(victim) == 0);
}

static void copy_it(void)
{
    victim = weir_defrag_copy(victim);
}

static void free_and_copy_it(void)
{
    free_it();
    weir_trim();
    copy_it();
}

static void free_it_twice(void)
{
    free_it();
    free_it();
}

static void free_it_on_both_sides_of_a_trim(void)
{
    free_it();
    weir_trim();
    free_it();
}

static void free_and_resize_it(void)
{
    free_it();
    resize_it();
}

static void assert_reported(void (*misuse)(void), void *address, const char *call,
                            const char *cause)
{
    victim = address;
    struct outcome outcome = run_in_child(misuse);
    char start[64];
    snprintf(start, sizeof start, "weir: %s(%p): ", call, address);
    assert_true(WIFSIGNALED(outcome.status) && WTERMSIG(outcome.status) == SIGABRT);
    assert_memory_equal(outcome.errors, start, strlen(start));
    const char *found = strstr(outcome.errors, cause);
    assert_true(found && found < strchr(outcome.errors, '\n'));
}

TEST(a_foreign_pointer_is_reported_by_each_call)
{
    static char global[64];
    char local[64];
    void *mapped = mmap(NULL, MIB, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    void *foreign[] = {global, local, mapped, (void *)16, (void *)0xdeadbeefdeadbee0};
    for (int heap_is_used = 0; heap_is_used < 2; heap_is_used++) {
        for (size_t i = 0; i < sizeof foreign / sizeof *foreign; i++) {
            assert_reported(free_it, foreign[i], "weir_free", "another allocator");
            assert_reported(resize_it, foreign[i], "weir_realloc", "another allocator");
            assert_reported(measure_it, foreign[i], "weir_usable_size", "another allocator");
            assert_reported(copy_it, foreign[i], "weir_defrag_copy", "another allocator");
        }
        weir_free(weir_malloc(1));
    }
}

TEST(a_second_free_in_a_row_is_reported_in_every_tier)
{
    for (size_t size = 24; size < 100 * MIB; size *= 16) {
        void *block = weir_malloc(size);
        assert_reported(free_it_twice, block, "weir_free", "double free");
        assert_reported(free_it_on_both_sides_of_a_trim, block, "weir_free", "double free");
        assert_reported(free_and_resize_it, block, "weir_realloc", "double free");
        weir_free(block);
    }
}

TEST(a_second_free_is_reported_however_full_the_cache_is)
{
    void **chain = build_chain(200 * 48, 48);
    for (void **next; chain; chain = next) {
        assert_reported(free_it_twice, chain, "weir_free", "double free");
        next = *chain;
        weir_free(chain);
    }
}

TEST(a_misaligned_pointer_or_one_inside_a_large_block_is_reported)
{
    for (size_t size = 64; size < 100 * MIB; size *= 32) {
        char *block = weir_malloc(size);
        assert_reported(free_it, block + 8, "weir_free", "not the start");
        if (size > MIB) assert_reported(free_it, block + 4096, "weir_free", "not the start");
        if (size > MIB) assert_reported(free_it, block + MIB, "weir_free", "block");
        weir_free(block);
    }
}

TEST(only_the_start_of_a_block_in_use_can_be_copied)
{
    char *neighbour = weir_malloc(64), *block = weir_malloc(64);
    assert_reported(copy_it, block + 16, "weir_defrag_copy", "not the start");
    assert_reported(free_and_copy_it, block, "weir_defrag_copy", "already free");
    weir_free(block);
    weir_free(neighbour);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_foreign_pointer_is_reported_by_each_call),
        cmocka_unit_test(a_second_free_in_a_row_is_reported_in_every_tier),
        cmocka_unit_test(a_second_free_is_reported_however_full_the_cache_is),
        cmocka_unit_test(a_misaligned_pointer_or_one_inside_a_large_block_is_reported),
        cmocka_unit_test(only_the_start_of_a_block_in_use_can_be_copied),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
