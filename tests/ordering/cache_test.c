/* A cache's passage between its owner, collectors and reapers, and the start of a thread. */
#include "cache/bin.h"
#include "cache/collect.h"
#include "cache/owner.h"
#include "ordering/stage.h"
#include "upkeep/lifecycle.h"
#include "upkeep/threads.h"

/* Each case's only cache to begin with is Ann's. */
#define ANNS_CACHE cache_at(0)

static void attach(void)
{
    EXPECT(wr_cache_attach(NULL));
}

static void enter_and_leave(void)
{
    wr_cache_leave(wr_cache_enter());
}

static void visit(bool at_once)
{
    wr_collect_group(0, &(struct collection){.at_once = at_once});
}

static void close_or_collect(void)
{
    visit(false);
}

static void collect(void)
{
    visit(true);
}

static void reap(void)
{
    wr_cache_reap(ANNS_CACHE);
}

static void expect_phase(enum phase phase)
{
    EXPECT(table_count(&wr_caches) > 0);
    EXPECT(phase_of(shared_load(&ANNS_CACHE->state, relaxed)) == phase);
}

CASE(an_owner_sees_the_bins_that_a_collector_emptied)
{
    on(ANN, attach);
    on(ANN, warm_up);
    on(BOB, collect);
    expect_phase(EMPTIED);
    on(ANN, warm_up);
}

/* In the next two, the witness stands for the closed bounds. */
CASE(a_collector_sees_the_bins_that_another_closed)
{
    on(ANN, attach);
    on(ANN, enter_and_leave);
    on(BOB, witness);
    on(BOB, close_or_collect);
    expect_phase(CLOSED);
    on(CAL, close_or_collect);
    on(CAL, witness);
}

CASE(a_collector_sees_the_bins_that_a_reaper_closed)
{
    on(ANN, attach);
    on(ANN, enter_and_leave);
    dismiss(ANN);
    on(BOB, witness);
    on(BOB, wr_collect_orphans);
    expect_phase(CLOSED);
    on(CAL, close_or_collect);
    on(CAL, witness);
}

CASE(a_reaper_sees_the_constants_of_a_cache_that_was_never_used)
{
    on(ANN, attach);
    dismiss(ANN);
    on(BOB, wr_collect_orphans);
    EXPECT(wr_cache_threads() == 0);
}

static void read_a_constant(void)
{
    EXPECT(ANNS_CACHE->index == 0);
}

CASE(a_collector_sees_the_constants_of_a_cache_that_has_no_owner_yet)
{
    on_until(ANN, attach, BEFORE(.file = "owner.c", .operation = "add"));
    on(BOB, collect);
    on(BOB, read_a_constant);
}

/* The witness stands for the open bounds. */
CASE(a_reaper_closes_the_bins_after_the_owner_opened_them)
{
    on(ANN, attach);
    on(ANN, witness);
    on(ANN, enter_and_leave);
    dismiss(ANN);
    on_until(BOB, reap, BEFORE(.operation = "cas", .address = &ANNS_CACHE->state));
    on(BOB, witness);
}

/* In the next two, the witness stands for the owner's last fast path. */
CASE(a_collector_that_skips_the_barrier_follows_the_last_fast_path)
{
    on(ANN, attach);
    on(ANN, enter_and_leave);
    on_until(BOB, collect, BEFORE(.address = &ANNS_CACHE->owner));
    on(ANN, witness);
    on(ANN, wr_cache_detach);
    resume(BOB);
    on(BOB, witness);
}

CASE(an_abandoned_cache_goes_to_the_pool_after_its_last_fast_path)
{
    on(ANN, attach);
    on(ANN, enter_and_leave);
    on_until(BOB, collect, BEFORE(.operation = "swap", .address = &ANNS_CACHE->state));
    on(ANN, witness);
    on(ANN, wr_cache_detach);
    expect_phase(ABANDONED);
    resume(BOB);
    on(BOB, witness);
}

/* The witness stands for the owner's mark. */
CASE(a_reaper_that_sees_an_owner_sees_its_mark)
{
    on(CAL, attach);
    on(CAL, wr_cache_detach);
    on_until(ANN, attach, BEFORE(.address = &ANNS_CACHE->owner));
    on(ANN, witness);
    resume(ANN);
    on(BOB, reap);
    on(BOB, witness);
}

static void *(*scavengers_routine)(void *);

static int leave_it_to_an_actor(pthread_t *thread, const pthread_attr_t *attributes,
                                void *(*routine)(void *), void *argument)
{
    (void)thread, (void)attributes, (void)argument;
    scavengers_routine = routine;
    return 0;
}

static void be_the_scavenger(void)
{
    scavengers_routine(NULL);
}

static void ask_the_scavenger(void)
{
    EXPECT(wr_scavenger_ask(false));
}

/* The witness stands for the closed caches, and for the news of a sandbox. */
CASE(the_scavenger_sees_what_came_before_a_request)
{
    wr_threads_expect();
    wr_threads_expect();
    EXPECT(wr_scavenger_start(leave_it_to_an_actor));
    on(ANN, witness);
    on(ANN, ask_the_scavenger);
    on_until(BOB, be_the_scavenger, BEFORE(.address = &wr_caches.count));
    on(BOB, witness);
}

/* In the next two, the witness stands for glibc's record of the key. */
static void start_thread(void)
{
    wr_thread_start(0, NULL);
}

#define BEFORE_THE_KEY_IS(name) BEFORE(.file = "lifecycle.c", .operation = (name))

CASE(the_exit_key_is_made_before_a_later_thread_uses_it)
{
    on_until(ANN, start_thread, BEFORE_THE_KEY_IS("cas"));
    on(ANN, witness);
    resume(ANN);
    on(BOB, start_thread);
    on(BOB, witness);
}

CASE(the_exit_key_is_made_before_the_loser_of_a_race_uses_it)
{
    on_until(BOB, start_thread, BEFORE_THE_KEY_IS("cas"));
    on_until(ANN, start_thread, BEFORE_THE_KEY_IS("cas"));
    on(ANN, witness);
    resume(ANN);
    resume(BOB);
    on(BOB, witness);
}
