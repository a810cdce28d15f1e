/* What a scenario is written with. A scenario is one file in this folder:
 *
 *   static void work(struct worker *worker) { while (stress_continues(worker)) ... }
 *   static void run(struct round *round) { stress_run_workers(round, round->threads, work, NULL); }
 *   SCENARIO("name", "what it does", run);
 *
 * run() is called once for each round. When it returns, it has freed its blocks, put back any
 * setting that it changed, and left no thread at work; then the heap is checked. */
#pragma once

#include "platform/atomic.h"

#include <pthread.h>
#include <stdatomic.h>

#if WEIR_TSAN || defined(__SANITIZE_ADDRESS__)
#define STRESS_SANITIZED 1
#elif defined(__has_feature)
#define STRESS_SANITIZED __has_feature(address_sanitizer)
#else
#define STRESS_SANITIZED 0
#endif

/* ---- Scenarios and their threads ---- */

struct round {
    size_t threads; /* at least 2 */
    double seconds;
    uint64_t seed;
    uint64_t operations; /* result */
};

struct scenario {
    const char *name;
    const char *summary;
    void (*run)(struct round *round);
    struct scenario *next;
};

void stress_register(struct scenario *scenario);

#define SCENARIO(name, summary, run)                                 \
    static struct scenario this_scenario;                            \
    __attribute__((constructor)) static void register_scenario(void) \
    {                                                                \
        stress_register(&this_scenario);                             \
    }                                                                \
    static struct scenario this_scenario = {name, summary, run, NULL}

struct worker {
    OWN_LINE size_t index;
    size_t count; /* of the workers in this round */
    void *shared;
    uint64_t random;
    uint64_t operations; /* the block_* calls count themselves */
    uint64_t turns;
};

/* Runs `work` on `count` new threads, and joins them. */
void stress_run_workers(struct round *round, size_t count, void (*work)(struct worker *),
                        void *shared);

/* False once the round's time is up, but never on a worker's first call. Orders nothing. */
bool stress_continues(struct worker *worker);

pthread_t stress_start_thread(void *(*function)(void *), void *argument);

/* Zeroed memory that is not weir's; for free(). */
void *stress_array(size_t count, size_t size);

/* Blocks that a library keeps for good, and that are no leak. A scenario sets the exact count. */
extern size_t stress_kept_blocks;

double stress_now(void);

/* Prints the message, with the scenario and the seed, and aborts. */
_Noreturn void stress_fail(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* ---- Random numbers ---- */

uint64_t random_next(uint64_t *state);

static inline size_t random_below(struct worker *worker, size_t bound)
{
    return random_next(&worker->random) % bound;
}

/* From `low` to `high`, with each doubling equally likely. */
size_t random_size_between(struct worker *worker, size_t low, size_t high);

/* Mostly from a few small classes, so that threads meet; now and then from any tier. */
size_t random_size(struct worker *worker);

/* ---- Stamped blocks ---- */

/* A block's address, and above it the stamp that the block must bear; 0 for none. The block holds
 * its own size, and the stamp at its start, at its end and at intervals in between. */
typedef uint64_t stamped;

static inline void *block_address(stamped block)
{
    return (void *)(block & bit_range(0, 48));
}

/* Allocates with malloc, calloc or aligned_alloc, and checks what each of them promises. */
stamped block_new(struct worker *worker, size_t size);

/* Stamps a block of at least 16 bytes that the caller has allocated. */
stamped block_stamp(struct worker *worker, void *address, size_t size);

/* Fails unless the block is as it was stamped. Returns its size. */
size_t block_verify(stamped block);

/* Both verify first. Freeing takes a block of 0, and a worker of NULL. */
stamped block_resize(struct worker *worker, stamped block, size_t size);
void block_free(struct worker *worker, stamped block);

/* Slots through which any thread passes blocks to any other. */
struct exchange {
    _Atomic stamped slots[1024];
};

/* Leaves a block, or 0, in a random slot, and returns what was there. */
stamped exchange_swap(struct exchange *exchange, struct worker *worker, stamped block);

/* Allocates up to `most` blocks, leaves them in the exchange, and frees those that they displace.
 */
void exchange_burst(struct exchange *exchange, struct worker *worker, size_t most);

/* Frees all that is in the slots. */
void exchange_drain(struct exchange *exchange);
