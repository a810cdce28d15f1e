/* The guard pool. The witness stands for a slot's record, and for the protection of its page. */
#include "check/guard.h"
#include "ordering/stage.h"

static shared_word passed;

static void *take(void)
{
    void *block = wr_guard_alloc(&(struct request){.alignment = MIN_ALIGNMENT}, 1);
    EXPECT(block);
    return block;
}

static void allocate(void)
{
    shared_store(&passed, (uintptr_t)take(), relaxed);
}

static void release(void)
{
    wr_guard_free((void *)shared_load(&passed, relaxed), "free");
}

static void look_at_the_block(void)
{
    EXPECT(wr_guard_block_size((void *)shared_load(&passed, relaxed), "test") == 1);
}

static void look_at_the_pool(void)
{
    EXPECT(is_guarded((void *)shared_load(&passed, relaxed)));
}

static void go_round_the_pool(void)
{
    for (size_t i = 0; i < MAX_SLOTS; i++) wr_guard_free(take(), "free");
}

CASE(the_guard_pool_is_whole_before_another_thread_reads_it)
{
    on(ANN, allocate);
    on(BOB, look_at_the_pool);
}

CASE(a_live_slot_has_its_record)
{
    allocate();
    on(ANN, witness);
    on(ANN, allocate);
    on(BOB, look_at_the_block);
    on(BOB, witness);
}

CASE(a_slot_is_closed_before_it_is_opened_again)
{
    allocate();
    on(ANN, witness);
    on(ANN, release);
    on(BOB, go_round_the_pool);
    on(BOB, witness);
}
