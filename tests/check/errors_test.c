/* The checked build names each kind of error, for blocks of every tier. */
#include "faults/child.h"
#include "faults/workload.h"
#include "support/test.h"

#include <malloc.h>
#include <weir/weir.h>

void free_sized(void *block, size_t size);
void free_aligned_sized(void *block, size_t alignment, size_t size);

/* Through pointers, or the compiler would report the errors first. */
static void *(*volatile allocate)(size_t) = malloc;
static void (*volatile release)(void *) = free;
static void *(*volatile resize)(void *, size_t) = realloc;

static size_t size;

/* `format` may use the size, twice. */
static void report_for_each_size(void (*mistake)(void), const char *format)
{
    const size_t sizes[] = {17, 32, 1000, 4096, 300 * KIB, 1 * MIB, 3 * MIB + 1, 80 * MIB};
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) {
        char text[200];
        size = sizes[i];
        (void)snprintf(text, sizeof text, format, size, size);
        child_must_report(mistake, text);
    }
}

#define MISTAKE(name, format)                      \
    static void name##_mistake(char *block);       \
    static void name##_body(void)                  \
    {                                              \
        name##_mistake(allocate(size));            \
    }                                              \
    TEST(name)                                     \
    {                                              \
        report_for_each_size(name##_body, format); \
    }                                              \
    static void name##_mistake(char *block)

/* ---- Double frees ---- */

MISTAKE(a_double_free_is_named_with_other_calls_between, "this block of %zu bytes is already free")
{
    char *other = allocate(size);
    release(block);
    release(other);
    REQUIRE(allocate(size) != block);
    release(block);
}

MISTAKE(a_double_free_is_named_after_the_memory_has_gone_back, "double free")
{
    REQUIRE(allocate(size));
    release(block);
    weir_trim();
    release(block);
}

MISTAKE(resizing_a_freed_block_is_named, "double free or use after free")
{
    release(block);
    resize(block, 10);
}

MISTAKE(copying_a_freed_block_is_named, "double free or use after free")
{
    release(block);
    release(weir_defrag_copy(block));
}

MISTAKE(freeing_what_realloc_has_moved_is_named, "double free")
{
    REQUIRE(resize(block, 2 * size + 100) != block);
    release(block);
}

/* ---- Bad pointers ---- */

MISTAKE(a_pointer_just_inside_a_block_is_named, "interior pointer: 1 bytes into")
{
    release(block + 1);
}

MISTAKE(a_pointer_to_the_end_of_a_block_is_named, "interior pointer: %zu bytes into")
{
    release(block + size);
}

static void free_a_static(void)
{
    static _Alignas(16) char not_a_block[16];
    release(not_a_block);
}

TEST(a_foreign_pointer_is_named)
{
    child_must_report(free_a_static, "not a block of weir's");
}

/* ---- Sized frees ---- */

MISTAKE(a_size_one_too_large_is_named, "but the block was allocated with %zu")
{
    free_sized(block, size + 1);
}

MISTAKE(a_size_one_too_small_is_named, "wrong size")
{
    weir_free_sized(block, size - 1);
}

MISTAKE(a_wrong_size_beside_a_right_alignment_is_named, "wrong size")
{
    release(block);
    free_aligned_sized(aligned_alloc(64, size), 64, size + 1);
}

MISTAKE(a_wrong_alignment_is_named, "wrong alignment: 32, but the block was allocated with 64")
{
    release(block);
    free_aligned_sized(aligned_alloc(64, size), 32, size);
}

MISTAKE(a_forgotten_alignment_is_named, "wrong alignment")
{
    release(block);
    free_sized(aligned_alloc(64, size), size);
}

/* ---- Overflows ---- */

MISTAKE(an_overflow_of_one_byte_is_named, "overflow past the end: byte %zu of a block of %zu bytes")
{
    block[size] = 0;
    release(block);
}

MISTAKE(an_overflow_that_skips_some_bytes_is_named, "overflow past the end")
{
    block[size + 15] = 0;
    resize(block, size + 16);
}

MISTAKE(an_overflow_is_named_after_a_block_has_shrunk, "overflow past the end")
{
    block = resize(block, size - 1);
    block[size - 1] = 0;
    release(block);
}

static void overflow_through_the_record(void)
{
    char *block = allocate(32);
    memset(block, 'x', size);
    release(block);
}

TEST(an_overflow_that_destroys_the_record_is_named)
{
    for (size = 49; size <= 64; size++)
        child_must_report(overflow_through_the_record, "overflow past the end");
}

/* ---- Writes after free ---- */

MISTAKE(a_write_after_free_is_named_at_exit, "write after free: byte 0 of the freed block of %zu")
{
    release(block);
    block[0] = 0;
}

MISTAKE(a_write_after_free_is_named_by_trim, "write after free")
{
    release(block);
    block[size - 1] = 1;
    weir_trim();
    _exit(0);
}

MISTAKE(a_write_after_free_is_named_before_the_block_is_reused, "write after free")
{
    release(block);
    block[size / 2] = 1;
    for (int i = 0; i < 10000; i++) {
        char *other = allocate(size);
        REQUIRE(other != block);
        release(other);
    }
    _exit(0);
}

static void write_through_a_pointer_from_before_realloc(void)
{
    char *block = allocate(100);
    REQUIRE(resize(block, 101));
    block[7] = 0;
}

TEST(realloc_moves_a_small_block_to_expose_old_pointers)
{
    child_must_report(write_through_a_pointer_from_before_realloc, "write after free: byte 7");
}

/* ---- Correct programs ---- */

TEST_IN_CHILD(a_correct_program_is_left_alone)
{
    REQUIRE(workload_run_in_threads(3, 0) == 0);
    for (size = 0; size < 3 * MIB; size += 1 + size / 3) {
        char *block = malloc(size);
        REQUIRE(malloc_usable_size(block) == size && weir_rounded_size(size) == size);
        memset(block, 1, size);
        free_sized(block, size);
        free_sized(calloc(size, 2), 2 * size);
        free_sized(realloc(aligned_alloc(64, size), size + 1), size + 1);
        for (size_t alignment = 1; alignment <= 4 * MIB; alignment *= 128)
            free_aligned_sized(aligned_alloc(alignment, size), alignment, size);
    }
    free_sized(NULL, 1);
}

TEST_IN_CHILD(growing_by_small_steps_seldom_copies)
{
    char *block = malloc(2 * KIB);
    size_t moves = 0;
    for (size = 2 * KIB; size < 2 * MIB; size += 64) {
        uintptr_t before = (uintptr_t)block;
        REQUIRE((block = realloc(block, size)));
        block[size - 1] = 1;
        moves += (uintptr_t)block != before;
    }
    REQUIRE(moves < 40);
    free(block);
}

TEST_IN_CHILD(the_quarantine_gives_way_to_the_limit)
{
    weir_set_limit(16 * MIB);
    for (int i = 0; i < 10; i++) {
        void *block = malloc(10 * MIB);
        REQUIRE(block);
        free(block);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_double_free_is_named_with_other_calls_between),
        cmocka_unit_test(a_double_free_is_named_after_the_memory_has_gone_back),
        cmocka_unit_test(resizing_a_freed_block_is_named),
        cmocka_unit_test(copying_a_freed_block_is_named),
        cmocka_unit_test(freeing_what_realloc_has_moved_is_named),
        cmocka_unit_test(a_pointer_just_inside_a_block_is_named),
        cmocka_unit_test(a_pointer_to_the_end_of_a_block_is_named),
        cmocka_unit_test(a_foreign_pointer_is_named),
        cmocka_unit_test(a_size_one_too_large_is_named),
        cmocka_unit_test(a_size_one_too_small_is_named),
        cmocka_unit_test(a_wrong_size_beside_a_right_alignment_is_named),
        cmocka_unit_test(a_wrong_alignment_is_named),
        cmocka_unit_test(a_forgotten_alignment_is_named),
        cmocka_unit_test(an_overflow_of_one_byte_is_named),
        cmocka_unit_test(an_overflow_that_skips_some_bytes_is_named),
        cmocka_unit_test(an_overflow_is_named_after_a_block_has_shrunk),
        cmocka_unit_test(an_overflow_that_destroys_the_record_is_named),
        cmocka_unit_test(a_write_after_free_is_named_at_exit),
        cmocka_unit_test(a_write_after_free_is_named_by_trim),
        cmocka_unit_test(a_write_after_free_is_named_before_the_block_is_reused),
        cmocka_unit_test(realloc_moves_a_small_block_to_expose_old_pointers),
        cmocka_unit_test(a_correct_program_is_left_alone),
        cmocka_unit_test(growing_by_small_steps_seldom_copies),
        cmocka_unit_test(the_quarantine_gives_way_to_the_limit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
