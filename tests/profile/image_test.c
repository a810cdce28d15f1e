/* Reads this program's own file, whole and damaged. */
#include "profile/mappings.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include <cmocka.h>

static struct image image;
static uintptr_t inside, bias;

static int open_own_image(void **state)
{
    (void)state;
    inside = (uintptr_t)open_own_image + 1;
    struct lines lines;
    struct mapping mapping;
    if (!wr_mappings_open(&lines, NULL)) return -1;
    while (wr_mappings_next(&lines, &mapping)) {
        if (inside < mapping.start || inside >= mapping.end) continue;
        image = wr_mapping_image(&mapping, NULL);
        bias = inside - wr_image_address(image, inside - mapping.start + mapping.offset);
    }
    wr_lines_close(&lines);
    return image.bytes ? 0 : -1;
}

static const char *name_in(struct image file, uintptr_t address)
{
    struct location location = {.address = address};
    wr_image_name(file, bias, &(struct locations){.all = &location, .count = 1});
    return location.function;
}

static void static_functions_are_named_and_data_is_not(void **state)
{
    (void)state;
    assert_string_equal(name_in(image, inside), "open_own_image");
    assert_null(name_in(image, (uintptr_t)&bias));
    assert_int_equal(wr_image_build_id(image).length, 20);
}

static void what_is_not_a_file_gives_an_empty_image(void **state)
{
    (void)state;
    const char *paths[] = {"", "/", "/dev/null"};
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        struct image empty = wr_image_open(paths[i]);
        assert_int_equal(empty.size, 0);
        assert_null(name_in(empty, inside));
        assert_int_equal(wr_image_build_id(empty).length, 0);
    }
}

static void assert_within(struct image file, struct text text)
{
    if (text.length > 0)
        assert_in_range(text.start, file.bytes, file.bytes + file.size - text.length);
}

/* The headers are in the first and the last few KiB. */
static void a_damaged_file_is_never_read_out_of_bounds(void **state)
{
    (void)state;
    const char *given = getenv("TEST_SEED");
    unsigned seed = (unsigned)(given ? strtoul(given, NULL, 0) : (unsigned long)time(NULL));
    printf("TEST_SEED=%u\n", seed);
    char *copy = malloc(image.size);
    memcpy(copy, image.bytes, image.size);
    for (int round = 0; round < 1000; round++) {
        size_t places[32];
        for (size_t i = 0; i < COUNT_OF(places); i++) {
            size_t random = (size_t)rand_r(&seed);
            places[i] = i % 4 ? image.size - 1 - random % 3000 : random % 1000;
            copy[places[i]] = (char)rand_r(&seed);
        }
        struct image damaged = {copy, round % 10 ? image.size : rand_r(&seed) % image.size};
        const char *name = name_in(damaged, inside);
        if (name) assert_within(damaged, (struct text){name, strlen(name) + 1});
        assert_within(damaged, wr_image_build_id(damaged));
        wr_image_address(damaged, inside - bias);
        for (size_t i = 0; i < COUNT_OF(places); i++) copy[places[i]] = image.bytes[places[i]];
    }
    free(copy);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(static_functions_are_named_and_data_is_not),
        cmocka_unit_test(what_is_not_a_file_gives_an_empty_image),
        cmocka_unit_test(a_damaged_file_is_never_read_out_of_bounds),
    };
    return cmocka_run_group_tests(tests, open_own_image, NULL);
}
