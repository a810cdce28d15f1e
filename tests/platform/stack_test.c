#include "platform/stack.h"
#include "support/test.h"

struct record {
    struct stack_link link;
    size_t uses;
};

static struct table records = {.record_bytes = sizeof(struct record), .first_shift = 2};
static struct stack stack;

static struct record *record_at(size_t index)
{
    return table_at(&records, index);
}

static size_t append(void)
{
    size_t index;
    REQUIRE(wr_table_append(&records, &index));
    return index;
}

CHILD_TEST(records_start_zero_and_never_move)
{
    struct record *first = record_at(append());
    for (size_t expected = 1; expected < 5000; expected++) {
        REQUIRE(append() == expected && record_at(expected)->uses == 0);
        record_at(expected)->uses = expected;
    }
    REQUIRE(record_at(0) == first && table_count(&records) == 5000);
    for (size_t index = 0; index < 5000; index++) REQUIRE(record_at(index)->uses == index);
}

CHILD_TEST(a_bounded_stack_refuses_the_surplus_and_pops_newest_first)
{
    for (int i = 0; i < 4; i++) REQUIRE(stack_push(&stack, &records, append(), 3) == (i < 3));
    REQUIRE(stack_pop(&stack, &records) == 2);
    REQUIRE(stack_push(&stack, &records, 3, 3));
    REQUIRE(stack_pop_all(&stack) == 3 && stack_next(&records, 3) == 1);
    REQUIRE(stack_next(&records, 0) == STACK_NONE && stack_pop(&stack, &records) == STACK_NONE);
}

static void rearrange_before_the_cas(const struct site *site, const void *address)
{
    if (site->kind != SITE_RMW || address != &stack.top) return;
    wr_seam.before_atomic = NULL;
    REQUIRE(stack_pop(&stack, &records) == 1);
    REQUIRE(stack_pop(&stack, &records) == 0);
    stack_push(&stack, &records, 1, STACK_UNBOUNDED);
}

CHILD_TEST(a_pop_is_not_fooled_by_the_same_record_on_top_again)
{
    for (int i = 0; i < 2; i++) stack_push(&stack, &records, append(), STACK_UNBOUNDED);
    wr_seam.before_atomic = rearrange_before_the_cas;
    REQUIRE(stack_pop(&stack, &records) == 1);
    REQUIRE(stack_pop(&stack, &records) == STACK_NONE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(records_start_zero_and_never_move),
        cmocka_unit_test(a_bounded_stack_refuses_the_surplus_and_pops_newest_first),
        cmocka_unit_test(a_pop_is_not_fooled_by_the_same_record_on_top_again),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
