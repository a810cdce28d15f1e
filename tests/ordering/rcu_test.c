/* libweir-rcu's queues, registry and reclaimer. No grace period is real: liburcu is not linked. */
#include "ordering/stage.h"
#include "platform/os.h"
#include "rcu/reclaimer.h"
#include "rcu/registry.h"

#include <stdatomic.h>
#include <unistd.h>
#include <urcu/flavor.h>
#include <weir/rcu.h>

static void use_a_reserved_batch(void)
{
    struct retired_batch *batch = wr_rcu_batch_from_reserve();
    batch->slots[0] = batch;
    wr_rcu_batch_release(batch);
}

CASE(a_reserved_batch_passes_to_its_next_user)
{
    on(ANN, use_a_reserved_batch);
    on(BOB, use_a_reserved_batch);
}

/* ---- A queue. The witness stands for the unlinking of a block, a reader, or a free. ---- */

static struct retired_batch batch;
static struct retired_queue queue = {.first = &batch, .last = &batch};

static void push(void)
{
    void *block = weir_malloc(1);
    queue_push(&queue, block, weir_usable_size(block));
}

static void await(void)
{
    EXPECT(wr_rcu_queue_await(&queue));
}

static void ripen(void)
{
    wr_rcu_queue_ripen(&queue);
}

static void free_some(void)
{
    EXPECT(wr_rcu_queue_free_some(&queue));
}

static void prepare_a_ripe_block(void)
{
    push();
    await();
    ripen();
}

CASE(a_retirement_precedes_its_grace_period)
{
    on(ANN, witness);
    on(ANN, push);
    on(BOB, await);
    on(BOB, witness);
}

CASE(a_grace_period_precedes_the_free)
{
    push();
    await();
    on(ANN, witness);
    on(ANN, ripen);
    on(BOB, free_some);
    on(BOB, witness);
}

CASE(the_claim_on_a_queue_passes_from_thread_to_thread)
{
    on(ANN, witness);
    on(ANN, free_some);
    on(BOB, free_some);
    on(BOB, witness);
}

static void find_it_empty(void)
{
    EXPECT(wr_rcu_queue_is_empty(&queue));
}

static void find_no_bytes_pending(void)
{
    EXPECT(wr_rcu_queue_pending_bytes(&queue) == 0);
}

CASE(a_free_precedes_the_count_of_freed_blocks)
{
    prepare_a_ripe_block();
    on(ANN, witness);
    on(ANN, free_some);
    on(BOB, find_it_empty);
    on(BOB, witness);
}

CASE(a_free_precedes_the_count_of_freed_bytes)
{
    prepare_a_ripe_block();
    on(ANN, witness);
    on(ANN, free_some);
    on(BOB, find_no_bytes_pending);
    on(BOB, witness);
}

/* ---- The registry ---- */

static void start_the_registry(void)
{
    EXPECT(wr_rcu_registry_init() == 0);
}

static void walk_the_registry(void)
{
    EXPECT(wr_rcu_first_queue()->next == NULL);
}

CASE(a_registered_queue_is_whole)
{
    on(ANN, start_the_registry);
    on(BOB, walk_the_registry);
}

static void enqueue(void)
{
    static char block;
    EXPECT(wr_rcu_enqueue(&block, 1) && wr_rcu_own_queue == wr_rcu_first_queue());
}

CASE(a_queue_passes_from_a_finished_thread_to_a_new_one)
{
    start_the_registry();
    on(ANN, enqueue);
    on(ANN, enqueue);
    dismiss(ANN);
    on(BOB, enqueue);
}

/* ---- Starting, and the reclaimer's thread ---- */

static const struct rcu_flavor_struct unused_flavor;

static void initialise(void)
{
    EXPECT(weir_rcu_init(&unused_flavor) == 0);
}

CASE(the_start_precedes_any_use_of_the_flavour)
{
    on(ANN, witness);
    on(ANN, initialise);
    on(BOB, initialise);
    on(BOB, witness);
}

/* The reclaimer is no actor. It touches the witness in the system calls that it is lent. */
static _Thread_local bool is_caller;
static atomic_bool reclaimer_has_witnessed;

static void witness_once_if_reclaimer(void)
{
    if (is_caller || atomic_load_explicit(&reclaimer_has_witnessed, memory_order_relaxed)) return;
    witness();
    atomic_store_explicit(&reclaimer_has_witnessed, true, memory_order_relaxed);
}

static void await_the_reclaimer(void)
{
    while (!atomic_load_explicit(&reclaimer_has_witnessed, memory_order_relaxed)) usleep(200);
}

static void witness_and_wake(shared_word *word)
{
    witness_once_if_reclaimer();
    wr_os_wake_all(word);
}

static void witness_and_wait(shared_word *word, uint64_t value, uint64_t timeout_ms)
{
    witness_once_if_reclaimer();
    wr_os_wait(word, value, timeout_ms);
}

static void ask_for_a_round(void)
{
    is_caller = true;
    wr_rcu_reclaim_all();
}

CASE(a_request_precedes_the_round_that_serves_it)
{
    static struct companion_os os;
    os = *weir_private_os(COMPANION_VERSION);
    os.wake_all = witness_and_wake;
    EXPECT(wr_rcu_reclaimer_start(&unused_flavor, &os) == 0);
    on(ANN, witness);
    on(ANN, ask_for_a_round);
    await_the_reclaimer();
}

CASE(a_round_precedes_the_return_of_the_thread_that_asked_for_it)
{
    static struct companion_os os;
    os = *weir_private_os(COMPANION_VERSION);
    os.wait = witness_and_wait;
    EXPECT(wr_rcu_reclaimer_start(&unused_flavor, &os) == 0);
    await_the_reclaimer();
    on(ANN, ask_for_a_round);
    on(ANN, witness);
}
