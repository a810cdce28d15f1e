/* The warm-up and the timed part, on a made-up clock and heap. */
#include "harness/steady.h"
#include "harness/support.h" /* before cmocka.h, which makes `fail` a macro */

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#define MS ((uint64_t)1000000)
#define FOR_EVER UINT64_MAX

static struct world {
    uint64_t now, grows_until;
    uint64_t started, stopped;
    size_t taken, taken_at_start, counted;
    bool settled;
} world;

uint64_t now_ns(void)
{
    return world.now;
}

/* 100 MiB a second. */
size_t resident_bytes(void)
{
    return 4 * MIB + (world.now < world.grows_until ? world.now : world.grows_until) / 10;
}

size_t bench_work(size_t amount)
{
    return amount;
}

void bench_start(struct bench *bench)
{
    (void)bench;
    world.started = world.now;
    world.taken_at_start = world.taken;
}

void bench_stop(struct bench *bench, size_t operations)
{
    (void)bench;
    world.stopped = world.now;
    world.counted = operations;
}

void bench_report(struct bench *bench, const char *name, double value)
{
    (void)bench;
    if (strcmp(name, "settled") == 0) world.settled = value > 0;
}

/* A step is three operations. `cost` is the time of one in the warm-up, and `later_cost` after. */
static void play(size_t turnover, uint64_t grows_until, uint64_t cost, uint64_t later_cost)
{
    world = (struct world){.grows_until = grows_until};
    struct steady steady = steady_begin(NULL, (struct pace){.step = 3, .turnover = turnover});
    while (steady_next(&steady)) {
        world.taken += 3 * steady.steps;
        world.now += 3 * steady.steps * (steady.timing ? later_cost : cost);
    }
    assert_int_equal(world.counted, world.taken - world.taken_at_start);
    assert_in_range(world.stopped - world.started, 500 * MS, 550 * MS);
}

static void half_a_second_is_timed_at_any_speed(void **state)
{
    (void)state;
    for (uint64_t cost = 1; cost <= 10 * MS; cost *= 10) {
        play(1, 0, cost, cost);
        assert_true(world.settled);
    }
    play(1, 0, 100, 10);
    play(1, 0, 100, 200);
}

static void the_warm_up_outlasts_the_growth(void **state)
{
    (void)state;
    play(1, 800 * MS, 10, 10);
    assert_true(world.settled);
    assert_in_range(world.started, 1100 * MS, 1300 * MS);
}

static void a_big_heap_turns_over_three_times(void **state)
{
    (void)state;
    play(10000000, 0, 100, 100);
    assert_true(world.settled);
    assert_in_range(world.taken_at_start, 30000000, 31000000);
}

static void a_warm_up_that_cannot_settle_ends_and_says_so(void **state)
{
    (void)state;
    play(1, FOR_EVER, 10, 10);
    assert_false(world.settled);
    assert_in_range(world.started, 2000 * MS, 2100 * MS);
    play(1000000000, 0, 100, 100);
    assert_false(world.settled);
    assert_in_range(world.started, 12000 * MS, 12100 * MS);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(half_a_second_is_timed_at_any_speed),
        cmocka_unit_test(the_warm_up_outlasts_the_growth),
        cmocka_unit_test(a_big_heap_turns_over_three_times),
        cmocka_unit_test(a_warm_up_that_cannot_settle_ends_and_says_so),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
