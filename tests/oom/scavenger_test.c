/* Starting the scavenger when the heap is at its limit. */
#include "config/options.h"
#include "oom/shortage.h"
#include "support/test.h"

#include <errno.h>

static _Atomic uint64_t clock_ms = 1;
static int creations;

static uint64_t fake_now(void)
{
    return clock_ms;
}

/* Stands for the calloc() inside pthread_create(), which is not weir's in this program. */
static int run_out_in_pthread_create(const struct site *site)
{
    if (strcmp(site->operation, "pthread_create") != 0) return 0;
    creations++;
    (void)big_block_fits();
    return ENOMEM;
}

static void *allocate_once(void *unused)
{
    weir_free(weir_malloc(1));
    return unused;
}

static void take_a_slow_path(void)
{
    weir_free(weir_malloc(MIB));
}

static void try_to_start(void)
{
    (void)wr_option_set(OPTION_BACKGROUND, false);
    REQUIRE(begin_shortage(NULL) == 0);
    set_handler(drop_and_retry, NULL);
    join_thread(start_thread(allocate_once, NULL));
    (void)wr_option_set(OPTION_BACKGROUND, true);
    take_a_slow_path();
    REQUIRE(creations > 0);
}

CHILD_TEST(no_handler_runs_inside_pthread_create)
{
    try_to_start();
    REQUIRE(handler_calls == 0);
    REQUIRE(big_block_fits() && handler_calls == 1);
}

CHILD_TEST(a_start_that_finds_no_memory_is_tried_again_later)
{
    try_to_start();
    creations = 0;
    take_a_slow_path();
    REQUIRE(creations == 0);
    clock_ms += 1000;
    take_a_slow_path();
    REQUIRE(creations > 0);
}

int main(void)
{
    wr_seam.now_ms = fake_now;
    wr_seam.before_syscall = run_out_in_pthread_create;
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_handler_runs_inside_pthread_create),
        cmocka_unit_test(a_start_that_finds_no_memory_is_tried_again_later),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
