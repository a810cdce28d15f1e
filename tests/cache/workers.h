/* What the tests of homes share: threads that work on their own tables in turn, on one CPU and a
 * clock that only the test moves. */
#pragma once

#include "config/options.h"
#include "platform/os.h"
#include "span/size_class.h"
#include "support/heap_check.h"
#include "support/sleeper.h"
#include "upkeep/decay.h"

enum { THREADS = 6, BLOCKS = 6000, SIZE = 64 };

static struct sleeper sleepers[THREADS];
static void *tables[THREADS][BLOCKS];
static uint64_t seed, clock_ms = 1000;
static size_t turn; /* whose table the work is on */

static inline uint64_t fake_clock(void)
{
    return clock_ms;
}

/* With the test in the scavenger's place. */
static inline void pass_time(uint64_t ms)
{
    wr_os_permit_calls(true);
    for (uint64_t end = clock_ms + ms; clock_ms < end; clock_ms += 250) {
        wr_decay_tick();
        while (wr_decay_step()) {
        }
    }
}

static inline void start_sleepers(void)
{
    seed = test_seed();
    for (size_t i = 0; i < THREADS; i++) sleeper_start(&sleepers[i]);
}

static inline void each_in_turn(void (*work)(void))
{
    for (turn = 0; turn < THREADS; turn++) sleeper_do(&sleepers[turn], work);
}

static inline void *new_block(void)
{
    void *block = weir_malloc(16 + random_below(&seed, 100));
    REQUIRE(block);
    return block;
}

static inline void fill(void)
{
    for (size_t i = 0; i < BLOCKS; i++)
        if (!tables[turn][i]) tables[turn][i] = new_block();
}

static inline void use_the_bin(void)
{
    void *blocks[2 * MAX_BATCH];
    for (size_t i = 0; i < COUNT_OF(blocks); i++) blocks[i] = weir_malloc(SIZE);
    for (size_t i = 0; i < COUNT_OF(blocks); i++) weir_free(blocks[i]);
}

static inline void set_the_scene(void)
{
    wr_seam.now_ms = fake_clock;
    wr_seam.cpu = one_cpu;
    wr_option_set(OPTION_BACKGROUND, false);
    wr_option_set(OPTION_HUGE_PAGES, false); /* they would round the account up */
}
