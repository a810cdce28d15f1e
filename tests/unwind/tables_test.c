/* What arm64's pointer authentication and memory tagging add to the unwind tables. The tables here
 * are made by the test, since few assemblers can write them all. */
#include "support/test.h"
#include "unwind/cfi.h"

enum { FUNCTION_AT = 4096, FUNCTION_BYTES = 16 };

static struct image {
    struct {
        uint8_t encodings[4];
        int32_t section, count, function, entry;
    } index;
    uint8_t bytes[128];
    size_t used;
} image;

#define PUT(...) put((const uint8_t[]){__VA_ARGS__}, sizeof((const uint8_t[]){__VA_ARGS__}))
#define PUT_WORD(value) put(&(int32_t){(int32_t)(value)}, sizeof(int32_t))

static void put(const void *bytes, size_t count)
{
    memcpy(image.bytes + image.used, bytes, count);
    image.used += count;
}

static void set_length(size_t entry)
{
    uint32_t length = (uint32_t)(image.used - entry - sizeof length);
    memcpy(image.bytes + entry, &length, sizeof length);
}

/* Reads the table of a function that has `signing` and then makes a frame of 32 bytes. */
static bool is_understood(const char *letters, const char *signing)
{
    image = (struct image){.index = {.count = 1, .function = FUNCTION_AT}};
    PUT_WORD(0), PUT_WORD(0), PUT(1);
    put(letters, strlen(letters) + 1);
    PUT(4, 0x78, RETURN_ADDRESS); /* the units of code and of data: 4 and -8 */
    PUT(1, 0x1b);                 /* addresses are 32 bits, and relative */
    PUT(0x0c, STACK_POINTER, 0);  /* the frame is at the stack pointer */
    set_length(0);

    size_t entry = image.used;
    image.index.entry = (int32_t)(offsetof(struct image, bytes) + entry);
    PUT_WORD(0), PUT_WORD(image.used);
    PUT_WORD(FUNCTION_AT - offsetof(struct image, bytes) - image.used);
    PUT_WORD(FUNCTION_BYTES), PUT(0);
    put(signing, strlen(signing));
    PUT(0x41, 0x0e, 32, 0x80 | RETURN_ADDRESS, 3); /* the return address is 3 words down */
    set_length(entry);

    struct frame_layout layout;
    if (!wr_cfi_layout((const void *)&image, (uintptr_t)&image + FUNCTION_AT + 8, &layout))
        return false;
    assert_int_equal(layout.rules.frame_address.words, 32 / WORD);
    assert_int_equal(layout.rules.registers[RETURN_ADDRESS].kind, RULE_STORED);
    assert_int_equal(layout.rules.registers[RETURN_ADDRESS].words, -3);
    return true;
}

TEST(each_way_to_say_that_an_address_is_signed_is_read)
{
    assert_true(is_understood("zR", "\x2d"));             /* negate_ra_state */
    assert_true(is_understood("zR", "\x2c"));             /* negate_ra_state_with_pc */
    assert_true(is_understood("zR", "\x2b\x02\xfc\x7e")); /* set_ra_state 2, -132 */
    assert_true(is_understood("zR", "\x16\x22\x01\x31")); /* register 34 is the constant 1 */
}

TEST(the_second_key_and_tagged_frames_are_accepted)
{
    assert_true(is_understood("zRB", "\x2d"));
    assert_true(is_understood("zRG", ""));
    assert_true(is_understood("zRBG", "\x2c"));
}

TEST(what_is_unknown_is_refused)
{
    assert_false(is_understood("zRQ", ""));
    assert_false(is_understood("zR", "\x2a"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_way_to_say_that_an_address_is_signed_is_read),
        cmocka_unit_test(the_second_key_and_tagged_frames_are_accepted),
        cmocka_unit_test(what_is_unknown_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
