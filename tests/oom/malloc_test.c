/* The handler serves libc's names as it does weir's. */
#include "oom/shortage.h"
#include "support/test.h"

static void assert_served_by_the_handler(void *block)
{
    bool served = block != NULL;
    free(block);
    assert_true(served);
    assert_int_equal(handler_calls, 1);
}

TEST(the_handler_serves_malloc)
{
    assert_served_by_the_handler(malloc(BIG_BYTES));
}

TEST(the_handler_serves_posix_memalign)
{
    void *block = NULL;
    assert_int_equal(posix_memalign(&block, 4096, BIG_BYTES), 0);
    assert_served_by_the_handler(block);
}

static int set_up(void **state)
{
    int result = begin_shortage(state);
    set_handler(drop_and_retry, NULL);
    return result;
}

#define CASE(name) cmocka_unit_test_setup_teardown(name, set_up, end_shortage)

int main(void)
{
    const struct CMUnitTest tests[] = {
        CASE(the_handler_serves_malloc),
        CASE(the_handler_serves_posix_memalign),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
