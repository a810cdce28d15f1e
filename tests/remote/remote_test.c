#include "config/options.h"
#include "remote/remote.h"
#include "span/supply.h"
#include "support/test.h"

enum { CLASS = 4, BLOCKS = 8 };
static unsigned cpu;
static uint8_t last_shard;

static unsigned simulated_cpu(void)
{
    return cpu;
}

/* Returns the first block of the batch. */
static void *send_from(unsigned from, uint64_t epoch)
{
    void *blocks[MAX_TAKEN];
    bool zero;
    wr_seam.cpu = simulated_cpu;
    cpu = from;
    REQUIRE(wr_span_take(CLASS, BLOCKS, blocks, &zero) == BLOCKS);
    wr_remote_send(CLASS, blocks, BLOCKS, epoch);
    return blocks[0];
}

static void *receive_on(unsigned on)
{
    void *blocks[MAX_BATCH];
    cpu = on;
    size_t count = wr_remote_receive(CLASS, blocks, MAX_BATCH, &last_shard);
    REQUIRE(count == 0 || count == BLOCKS);
    return count ? blocks[0] : NULL;
}

CHILD_TEST(a_cpu_takes_its_own_batches_first_and_then_those_of_others)
{
    void *far = send_from(1000, 0), *near = send_from(3, 0);
    REQUIRE(receive_on(3) == near && receive_on(3) == far && receive_on(3) == NULL);
}

CHILD_TEST(a_small_cache_takes_part_of_a_batch_and_leaves_the_rest)
{
    void *blocks[MAX_BATCH], *first = send_from(0, 0);
    REQUIRE(wr_remote_receive(CLASS, blocks, 3, &last_shard) == 3);
    REQUIRE(wr_remote_receive(CLASS, blocks, MAX_BATCH, &last_shard) == BLOCKS - 3);
    REQUIRE(blocks[0] == first);
}

CHILD_TEST(a_list_is_bounded_and_the_surplus_goes_to_the_spans)
{
    void *last = NULL;
    for (int i = 0; i < 1000; i++) last = send_from(0, 0);
    REQUIRE(wr_span_objection(CLASS, last) == wr_already_free);
    size_t batches = 0;
    while (receive_on(0)) batches++;
    REQUIRE(batches > 1 && batches < 500);
}

CHILD_TEST(old_batches_go_back_to_their_spans_and_young_ones_stay)
{
    void *old = send_from(0, 5), *young = send_from(0, 6);
    bool pending = false;
    REQUIRE(wr_remote_age(CLASS, 6, &pending) == BLOCKS && pending);
    REQUIRE(wr_span_objection(CLASS, old) == wr_already_free);
    REQUIRE(receive_on(0) == young && receive_on(0) == NULL);
}

CHILD_TEST(unused_batches_give_their_memory_back_and_serve_again)
{
    bool pending = false;
    for (int i = 0; i < 64; i++) send_from(0, 0);
    uintptr_t records = (uintptr_t)table_at(&wr_batch_blocks, 0);
    REQUIRE(resident_in(records, 64 * KIB) > 0);
    wr_remote_age(CLASS, 1, &pending);
    wr_remote_purge_records();
    REQUIRE(resident_in(records, 64 * KIB) == 0);
    void *block = send_from(0, 1);
    REQUIRE(receive_on(0) == block && table_count(&wr_batches) == 64);
}

static void use_batches_and_let_them_age(void)
{
    bool pending = false;
    for (int i = 0; i < 64; i++) send_from(0, 0);
    wr_remote_age(CLASS, 1, &pending);
}

static int use_batches_meanwhile(const struct site *site)
{
    (void)site;
    wr_seam.before_syscall = NULL;
    use_batches_and_let_them_age();
    return 0;
}

static size_t records_after_purges(int count)
{
    use_batches_and_let_them_age();
    for (int i = 0; i < count; i++) {
        wr_seam.before_syscall = use_batches_meanwhile;
        wr_remote_purge_records();
    }
    wr_seam.before_syscall = NULL;
    return table_count(&wr_batches);
}

CHILD_TEST(purges_that_hold_the_spare_batches_do_not_breed_records_for_ever)
{
    size_t records = records_after_purges(120);
    REQUIRE(records_after_purges(10) == records);
}

CHILD_TEST(nor_more_than_a_small_share_of_the_limit)
{
    wr_option_set(OPTION_LIMIT, 32 * MIB);
    REQUIRE(records_after_purges(30) * KIB <= MIB);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_cpu_takes_its_own_batches_first_and_then_those_of_others),
        cmocka_unit_test(a_small_cache_takes_part_of_a_batch_and_leaves_the_rest),
        cmocka_unit_test(a_list_is_bounded_and_the_surplus_goes_to_the_spans),
        cmocka_unit_test(old_batches_go_back_to_their_spans_and_young_ones_stay),
        cmocka_unit_test(unused_batches_give_their_memory_back_and_serve_again),
        cmocka_unit_test(purges_that_hold_the_spare_batches_do_not_breed_records_for_ever),
        cmocka_unit_test(nor_more_than_a_small_share_of_the_limit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
