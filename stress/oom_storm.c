#include "stress.h"

#include "oom/oom_guard.h"
#include "page/account.h"

#include <sched.h>

enum { CROWD = 64 };

/* The crowd's requests together take at most half of the ballast. */
#define BALLAST_BYTES (64 * MIB)
#define MAX_REQUEST (512 * KIB)

/* ---- Waves: the whole crowd runs out at once, and the handler's calls are known exactly ---- */

static struct {
    pthread_barrier_t barrier;
    bool over;
    double began;
    size_t limit_before;
    atomic_size_t failures;
    /* The handler's, and not atomic: ThreadSanitizer checks that the guard orders its rounds. */
    void *ballast;
    size_t calls_needed; /* before it drops the ballast; 0 to give up every time */
    size_t calls;
} wave;

static weir_oom_action drop_ballast(size_t size, size_t alignment, void *context)
{
    (void)size, (void)alignment;
    if (context != &wave) stress_fail("drop_ballast() got another handler's context");
    size_t call = ++wave.calls;
    sched_yield();
    if (call != wave.calls) stress_fail("two threads ran the handler at once");
    if (wave.calls_needed == 0) return WEIR_OOM_GIVE_UP;
    if (call > wave.calls_needed)
        stress_fail("no room even without the ballast: %zu MiB are held", account_held() / MIB);
    if (call == wave.calls_needed) {
        weir_free(wave.ballast);
        wave.ballast = NULL;
    }
    return WEIR_OOM_RETRY;
}

/* The same under another address and context, for the workers to swap in. */
static weir_oom_action drop_ballast_too(size_t size, size_t alignment, void *context)
{
    if (context != &wave.calls) stress_fail("drop_ballast_too() got another handler's context");
    return drop_ballast(size, alignment, &wave);
}

static const weir_oom_handler handlers[] = {{drop_ballast, &wave}, {drop_ballast_too, &wave.calls}};

static void begin_wave(struct worker *worker)
{
    wave.over = !stress_continues(worker);
    if (wave.over) return;
    wave.calls = 0;
    wave.failures = 0;
    wave.began = stress_now();
    wave.calls_needed = random_below(worker, 4);
    wave.ballast = weir_malloc(BALLAST_BYTES);
    if (!wave.ballast) stress_fail("no room for the ballast");
    /* Less than is held, in case some of that is free memory on its way back to the kernel. */
    wave.limit_before = weir_set_limit(BALLAST_BYTES);
}

static void end_wave(void)
{
    size_t failures = wave.failures;
    bool as_expected = wave.calls_needed ? wave.calls == wave.calls_needed && failures == 0
                                         : wave.calls == failures && failures > 0;
    /* On a machine so busy that a round can have counted as stuck, waiters rightly fail without
     * their turn. The handler must still never run more often. */
    if ((stress_now() - wave.began) * 1000 > ROUND_PATIENCE_MS * 0.99)
        as_expected = wave.calls <= (wave.calls_needed ? wave.calls_needed : failures);
    if (!as_expected)
        stress_fail("the handler had to run %zu times (0: once a failure), ran %zu; %zu failures",
                    wave.calls_needed, wave.calls, failures);
    (void)weir_set_limit(wave.limit_before);
    weir_free(wave.ballast);
}

static void ride_waves(struct worker *worker)
{
    for (;;) {
        if (worker->index == 0) begin_wave(worker);
        pthread_barrier_wait(&wave.barrier);
        if (wave.over) return;
        (void)weir_set_oom_handler(handlers[random_below(worker, COUNT_OF(handlers))]);
        size_t size = random_size_between(worker, 16, MAX_REQUEST);
        void *address = weir_malloc(size);
        stamped block = address ? block_stamp(worker, address, size) : 0;
        wave.failures += !address;
        pthread_barrier_wait(&wave.barrier);
        block_free(worker, block);
        pthread_barrier_wait(&wave.barrier);
        if (worker->index == 0) end_wave();
    }
}

/* ---- Drizzle: a cache that only the handler empties, so that rounds meet ordinary traffic ---- */

#define DRIZZLE_ROOM (32 * MIB)

static struct exchange cache;
static size_t evictions;

static weir_oom_action evict(size_t size, size_t alignment, void *context)
{
    (void)size, (void)alignment;
    evictions++;
    exchange_drain(context);
    return WEIR_OOM_RETRY;
}

static atomic_size_t cached_bytes;

/* A full cache would be about twice the room. Any failure is a bug, and ends the run. */
static void fill_cache(struct worker *worker)
{
    while (stress_continues(worker) || cached_bytes < 4 * DRIZZLE_ROOM) {
        size_t size = random_size_between(worker, 64, 2 * MAX_REQUEST);
        block_free(worker, exchange_swap(&cache, worker, block_new(worker, size)));
        cached_bytes += size;
    }
}

static void run(struct round *round)
{
    struct round half = *round;
    half.seconds /= 2;
    half.operations = 0;

    pthread_barrier_init(&wave.barrier, NULL, CROWD);
    stress_run_workers(&half, CROWD, ride_waves, NULL);
    pthread_barrier_destroy(&wave.barrier);

    (void)weir_trim();
    evictions = 0;
    cached_bytes = 0;
    size_t limit = weir_set_limit(account_held() + DRIZZLE_ROOM);
    (void)weir_set_oom_handler((weir_oom_handler){evict, &cache});
    stress_run_workers(&half, min_size(round->threads, 8), fill_cache, NULL);
    (void)weir_set_oom_handler((weir_oom_handler){NULL, NULL});
    (void)weir_set_limit(limit);
    exchange_drain(&cache);
    /* Each eviction makes room for a good part of DRIZZLE_ROOM, however many threads ran out. */
    if (evictions == 0 || evictions > cached_bytes / (DRIZZLE_ROOM / 8))
        stress_fail("%zu evictions for %zu MiB", evictions, cached_bytes / MIB);
    round->operations += half.operations;
}

SCENARIO("oom-storm", "64 threads run out at once, and the handler runs only as often as it must",
         run);
