/* Random sequences of calls, held against a list of what must be live. */
#include "page/account.h"
#include "support/test.h"

enum { SLOTS = 300, STEPS = 30000, STAMP_BYTES = 256 };

static struct slot {
    unsigned char *start;
    size_t size, usable;
    int fill;
} slots[SLOTS];
static uint64_t seed;

static size_t random_size(void)
{
    size_t bits =
        random_below(&seed, 200) ? 4 + random_below(&seed, 17) : 21 + random_below(&seed, 6);
    return 1 + random_below(&seed, (size_t)1 << bits);
}

/* Both ends of a block carry its fill; small blocks are filled throughout. */
static bool ends_are(const struct slot *slot, int fill)
{
    size_t edge = min_size(slot->size, STAMP_BYTES);
    return all_bytes_are(slot->start, edge, fill) &&
           all_bytes_are(slot->start + slot->size - edge, edge, fill);
}

static void admit(struct slot *slot, size_t alignment)
{
    assert_non_null(slot->start);
    assert_int_equal((uintptr_t)slot->start % max_size(alignment, 16), 0);
    slot->usable = weir_usable_size(slot->start);
    assert_true(slot->usable >= slot->size);
    for (const struct slot *other = slots; other < slots + SLOTS; other++)
        if (other != slot && other->start)
            assert_true(slot->start + slot->usable <= other->start ||
                        other->start + other->usable <= slot->start);
    size_t edge = min_size(slot->size, STAMP_BYTES);
    slot->fill = 1 + (int)random_below(&seed, 255);
    memset(slot->start, slot->fill, edge);
    memset(slot->start + slot->size - edge, slot->fill, edge);
}

static void allocate(struct slot *slot)
{
    size_t alignment = 1, way = random_below(&seed, 4);
    slot->size = random_size();
    if (way == 0) {
        slot->start = weir_calloc(slot->size, 1);
        assert_true(slot->size <= 64 * KIB ? all_bytes_are(slot->start, slot->size, 0)
                                           : ends_are(slot, 0));
    } else if (way == 1) {
        alignment <<= random_below(&seed, 24);
        slot->start = weir_aligned_alloc(alignment, slot->size);
    } else {
        slot->start = weir_malloc(slot->size);
    }
    admit(slot, alignment);
}

static void resize(struct slot *slot)
{
    size_t size = random_below(&seed, 2) ? random_size() : slot->size + random_below(&seed, 5000);
    slot->start = weir_realloc(slot->start, size);
    assert_non_null(slot->start);
    assert_true(size >= slot->size
                    ? ends_are(slot, slot->fill)
                    : all_bytes_are(slot->start, min_size(size, min_size(slot->size, STAMP_BYTES)),
                                    slot->fill));
    slot->size = size;
    admit(slot, 1);
}

TEST(blocks_never_overlap_keep_their_contents_and_all_come_back)
{
    seed = test_seed();
    for (int step = 0; step < STEPS; step++) {
        struct slot *slot = &slots[random_below(&seed, SLOTS)];
        if (random_below(&seed, 3000) == 0) weir_trim();
        if (!slot->start) {
            allocate(slot);
            continue;
        }
        assert_true(ends_are(slot, slot->fill));
        if (random_below(&seed, 3) == 0) {
            resize(slot);
        } else {
            weir_free_sized(slot->start, slot->size);
            slot->start = NULL;
        }
    }
    for (struct slot *slot = slots; slot < slots + SLOTS; slot++) weir_free(slot->start);
    weir_trim();
    assert_int_equal(account_held(), shared_load(&wr_account.records, relaxed));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(blocks_never_overlap_keep_their_contents_and_all_come_back),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
