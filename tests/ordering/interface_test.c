/* Out-of-memory handlers and their guard, the companion library's hooks, and the quarantine. */
#include "check/checked.h"
#include "heap/companion.h"
#include "oom/oom_guard.h"
#include "ordering/stage.h"

static weir_oom_action give_up(size_t size, size_t alignment, void *context)
{
    (void)size;
    (void)alignment;
    (*(volatile int *)context)++;
    return WEIR_OOM_GIVE_UP;
}

static void set_the_handler(void)
{
    static int context;
    context = 1;
    weir_set_oom_handler((weir_oom_handler){give_up, &context});
}

static void call_the_previous_handler(void)
{
    weir_oom_handler previous = weir_set_oom_handler((weir_oom_handler){0});
    previous.function(1, 1, previous.context);
}

CASE(a_handler_sees_the_context_that_its_setter_wrote)
{
    on(ANN, set_the_handler);
    on(BOB, call_the_previous_handler);
}

static void remove_the_handler(void)
{
    weir_set_oom_handler((weir_oom_handler){0});
}

/* No handler is the first guess, so Bob's first CAS succeeds. The witness stands for the round of a
 * handler that removes itself. */
CASE(what_precedes_the_removal_of_a_handler_is_seen_with_it)
{
    on(ANN, witness);
    on(ANN, remove_the_handler);
    on(BOB, remove_the_handler);
    on(BOB, witness);
}

/* ---- The guard. The witness stands for a handler's own data. ---- */

static bool fail(void *unused)
{
    return unused != NULL;
}

static bool succeed(void *unused)
{
    return unused == NULL;
}

static void take_the_guard(void)
{
    EXPECT(wr_guard_enter(GUARD_NEW_HANDLER, fail, NULL) == TURN_TAKEN);
}

static void leave_the_guard(void)
{
    wr_guard_leave(GUARD_NEW_HANDLER);
}

static void wait_for_the_round(void)
{
    EXPECT(wr_guard_enter(GUARD_NEW_HANDLER, succeed, NULL) == TURN_UNNEEDED);
}

CASE(one_round_of_a_handler_precedes_the_next)
{
    on(ANN, take_the_guard);
    on(ANN, witness);
    on(ANN, leave_the_guard);
    on(BOB, take_the_guard);
    on(BOB, witness);
}

static void ask_for_a_retry(void)
{
    EXPECT(wr_guard_run(GUARD_NEW_HANDLER, succeed, NULL));
}

/* After any other round, Bob would take the guard, which orders as much. */
CASE(a_round_precedes_the_return_of_those_that_waited_for_it)
{
    on(ANN, take_the_guard);
    on_until(BOB, wait_for_the_round, BEFORE(.file = "oom_guard.c", .matches_to_skip = 2));
    on(ANN, witness);
    on(ANN, ask_for_a_retry);
    resume(BOB);
    on(BOB, witness);
}

/* The witness stands for the owner's mark. */
CASE(a_thread_that_finds_the_guard_signed_sees_the_mark)
{
    on_until(ANN, take_the_guard, BEFORE(.file = "oom_guard.c", .operation = "set"));
    on(ANN, witness);
    resume(ANN);
    on_until(BOB, wait_for_the_round, BEFORE(.file = "oom_guard.c", .matches_to_skip = 2));
    on(BOB, witness);
}

static void find_the_guard_used(void)
{
    EXPECT(wr_guard_was_used(GUARD_NEW_HANDLER));
}

CASE(what_precedes_the_first_round_is_seen_once_the_guard_was_used)
{
    on(ANN, witness);
    on_until(ANN, take_the_guard, BEFORE(.file = "oom_guard.c", .operation = "set"));
    on(BOB, find_the_guard_used);
    on(BOB, witness);
}

/* ---- The companion ---- */

static uint64_t one_byte(void)
{
    return 1;
}

static void attach_a_companion(void)
{
    static struct companion companion;
    companion.pending_bytes = one_byte;
    weir_private_attach(&companion);
}

static void ask_the_companion(void)
{
    EXPECT(wr_companion_pending_bytes() == 1);
}

CASE(an_attached_companion_is_whole)
{
    on(ANN, attach_a_companion);
    on(BOB, ask_the_companion);
}

/* ---- The checked build's quarantine ---- */

static void put_a_block_in_quarantine(void)
{
    struct request request = {.size = 64, .alignment = MIN_ALIGNMENT};
    wr_checked_free(wr_checked_serve(&request), "free");
}

CASE(a_block_is_poisoned_before_another_thread_verifies_it)
{
    on(ANN, put_a_block_in_quarantine);
    on(BOB, wr_checked_drain);
}
