#include "progress/scheduler.h"

#include "page/transit.h"
#include "platform/os.h"
#include "progress/workload.h"
#include "support/libc_gaps.h"
#include "upkeep/lifecycle.h"

#include <errno.h>
#include <limits.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    MAX_ACTORS = 64,
    /* A stall is counted in steps, so that the machine's load has no say. Runs need far fewer. */
    MAX_STEPS = 20000000,
    /* Even the commonest site is a place to change threads now and then. */
    LONGEST_ODDS = 4096,
    LONGEST_DELAY_SHIFT = 15,
};

struct actor {
    sem_t turn;
    enum role role;
    enum activity activity;
    unsigned cpu;
    uint64_t delayed_until;  /* RUNNABLE: the step before which others go first */
    const shared_word *word; /* NAPPING or ASLEEP */
    uint64_t wake_ms;        /* NAPPING */
    bool (*condition)(void); /* WAITING */
    void (*function)(void), (*last_words)(void);
    void *(*foreign_function)(void *), *foreign_argument;
    int destructor_rounds;
    bool is_announced;
};

static struct actor actors[MAX_ACTORS];
static size_t actor_count;
static __thread struct actor *self;
static pthread_key_t end_key;
static pid_t
    departing; /* a thread that has ended as an actor, but that the kernel may still know */

static uint64_t random_state, now_ms = 1000000, steps, trace, worker_waits, calm;
static uint32_t visits[MAX_SITES];

void fail(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vdprintf(STDERR_FILENO, format, arguments);
    va_end(arguments);
    dprintf(STDERR_FILENO, "\n");
    _exit(1);
}

uint64_t random_below(uint64_t bound)
{
    random_state = random_state * 6364136223846793005U + 1442695040888963407U;
    return (random_state >> 32) * bound >> 32;
}

/* ---- Taking turns ---- */

static bool can_run(const struct actor *actor)
{
    return actor->activity == RUNNABLE || (actor->activity == NAPPING && actor->wake_ms <= now_ms);
}

/* Time passes by itself only when there is nothing else to do. */
static void skip_to_next_timeout(void)
{
    uint64_t next_ms = UINT64_MAX;
    for (const struct actor *actor = actors; actor < actors + actor_count; actor++)
        if (actor->activity == NAPPING) next_ms = min_size(next_ms, actor->wake_ms);
    if (next_ms == UINT64_MAX) fail("stall: every thread sleeps");
    now_ms = next_ms;
}

static struct actor *choose(void)
{
    for (;; skip_to_next_timeout()) {
        struct actor *ready[MAX_ACTORS], *delayed = NULL;
        size_t count = 0;
        for (struct actor *actor = actors; actor < actors + actor_count; actor++) {
            if (actor->activity == WAITING && actor->condition()) return actor;
            if (!can_run(actor)) continue;
            if (actor->delayed_until <= steps)
                ready[count++] = actor;
            else if (!delayed || actor->delayed_until < delayed->delayed_until)
                delayed = actor;
        }
        if (count > 0) return ready[random_below(count)];
        if (delayed) return delayed;
    }
}

static void await_turn(void)
{
    while (sem_wait(&self->turn) != 0) {
    }
    /* weir asks the kernel which threads are gone, and the answer must not depend on timing. */
    while (departing && tgkill(getpid(), departing, 0) == 0) sched_yield();
    departing = 0;
}

static void give_way(enum activity activity)
{
    int saved = errno;
    self->activity = activity;
    struct actor *next = choose();
    if (next != self) {
        sem_post(&next->turn);
        await_turn();
    }
    self->activity = RUNNABLE;
    self->delayed_until = 0;
    errno = saved;
}

/* The odds of a change fall as a site is visited more, so that rare paths get as many as the fast
 * ones. They start higher before a read-modify-write, where a protocol acts on what it has seen. */
static bool is_preempted(const struct site *site)
{
    uint64_t odds = ++visits[site_number(site)] * calm;
    return one_in(min_size(site->kind == SITE_RMW ? 2 + odds / 16 : odds, LONGEST_ODDS));
}

/* A delay may be of any magnitude: ABA needs a long one, most other races a short one. */
void scheduler_step(const struct site *site)
{
    if (++steps > MAX_STEPS)
        fail("stall: no end after %d steps; one thread is at %s:%d", MAX_STEPS, site->file,
             site->line);
    if (is_preempted(site)) {
        self->delayed_until = steps + ((uint64_t)1 << random_below(LONGEST_DELAY_SHIFT + 1));
        if (one_in(8)) self->cpu++;
        give_way(RUNNABLE);
    }
    trace = (trace ^ (site_number(site) * MAX_ACTORS + (size_t)(self - actors))) * 0x100000001b3;
}

void scheduler_wait_until(bool (*condition)(void))
{
    self->condition = condition;
    give_way(WAITING);
}

void scheduler_stop(void)
{
    give_way(STOPPED);
}

void scheduler_resume(void)
{
    for (struct actor *actor = actors; actor < actors + actor_count; actor++)
        if (actor->activity == STOPPED) actor->activity = RUNNABLE;
}

/* ---- Time and sleep ---- */

static void sleep_on(const shared_word *word, uint64_t timeout_ms)
{
    self->word = word;
    self->wake_ms = now_ms + timeout_ms;
    give_way(timeout_ms == WAIT_FOREVER ? ASLEEP : NAPPING);
}

void scheduler_nap(uint64_t ms)
{
    sleep_on(NULL, ms);
}

void scheduler_pass_time(uint64_t ms)
{
    now_ms += ms;
}

/* The linker sends weir's calls here. The real functions only pass their sites: the seam refuses
 * the system call. */
__typeof(wr_os_wait) __real_wr_os_wait, __wrap_wr_os_wait;
__typeof(wr_os_wake_all) __real_wr_os_wake_all, __wrap_wr_os_wake_all;
__typeof(wr_transit_await) __real_wr_transit_await, __wrap_wr_transit_await;

static __thread bool is_excused;

/* A thread that the kernel has refused is out of memory, and may wait for room in transit. */
void __wrap_wr_transit_await(void)
{
    bool was_excused = is_excused;
    is_excused = scenario.faults;
    __real_wr_transit_await();
    is_excused = was_excused;
}

void __wrap_wr_os_wait(shared_word *word, uint64_t value, uint64_t timeout_ms)
{
    worker_waits += self->role == WORKER && !is_excused;
    __real_wr_os_wait(word, value, timeout_ms);
    if ((uint32_t)word->raw == (uint32_t)value) sleep_on(word, timeout_ms);
}

void __wrap_wr_os_wake_all(shared_word *word)
{
    __real_wr_os_wake_all(word);
    for (struct actor *actor = actors; actor < actors + actor_count; actor++)
        if (actor->activity & (NAPPING | ASLEEP) && actor->word == word) actor->activity = RUNNABLE;
}

/* ---- The start and end of actors ---- */

static void leave(void)
{
    self->activity = ENDED;
    sem_post(&choose()->turn);
}

void scheduler_retire(void)
{
    leave();
    for (;;) pause();
}

/* An actor ends in the last round of destructors, so that weir's own runs under the scheduler. */
static void end_actor(void *actor)
{
    if (++self->destructor_rounds < PTHREAD_DESTRUCTOR_ITERATIONS) {
        pthread_setspecific(end_key, actor);
        return;
    }
    if (self->last_words) self->last_words();
    /* The kernel keeps a process's first thread until the end. */
    if (gettid() == getpid()) scheduler_retire();
    departing = gettid();
    leave();
}

static void *act(void *actor)
{
    self = actor;
    await_turn();
    pthread_setspecific(end_key, self);
    if (self->is_announced) wr_thread_arrive();
    if (self->foreign_function) return self->foreign_function(self->foreign_argument);
    self->function();
    return NULL;
}

static struct actor *add_actor(enum role role)
{
    if (actor_count == MAX_ACTORS) fail("more than %d threads in one run", MAX_ACTORS);
    struct actor *actor = &actors[actor_count];
    *actor = (struct actor){.role = role, .activity = RUNNABLE, .cpu = (unsigned)actor_count};
    actor_count++;
    sem_init(&actor->turn, 0, 0);
    return actor;
}

int __real_pthread_create(pthread_t *, const pthread_attr_t *, void *(*)(void *), void *);
int __wrap_pthread_create(pthread_t *, const pthread_attr_t *, void *(*)(void *), void *);

int __wrap_pthread_create(pthread_t *thread, const pthread_attr_t *attributes,
                          void *(*function)(void *), void *argument)
{
    struct actor *actor = add_actor(SCAVENGER);
    actor->foreign_function = function;
    actor->foreign_argument = argument;
    int error = __real_pthread_create(thread, attributes, act, actor);
    if (error) fail("pthread_create: %s", strerror(error));
    return 0;
}

void scheduler_spawn(enum role role, void (*function)(void), void (*last_words)(void))
{
    /* What libweir's pthread_create() does, and sometimes what it does when that fails. */
    bool is_announced = role == WORKER && self->role == WORKER && one_in(2);
    while (is_announced) {
        wr_thread_announce(__wrap_pthread_create, random_below(8));
        if (!one_in(4)) break;
        wr_thread_withdraw();
    }
    struct actor *actor = add_actor(role);
    actor->is_announced = is_announced;
    actor->function = function;
    actor->last_words = last_words;
    pthread_t thread;
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    pthread_attr_setstacksize(&attributes, 512 * KIB);
    int error = __real_pthread_create(&thread, &attributes, act, actor);
    if (error) fail("pthread_create: %s", strerror(error));
    pthread_attr_destroy(&attributes);
}

static uint64_t read_clock(void)
{
    return now_ms;
}

static unsigned read_cpu(void)
{
    return self->cpu;
}

void scheduler_start(uint64_t seed)
{
    /* Neighbouring seeds must not give related sequences. */
    random_state = seed * 0x9e3779b97f4a7c15;
    random_state ^= random_state >> 29;
    calm = (uint64_t)2 << random_below(4);
    wr_seam.now_ms = read_clock;
    wr_seam.cpu = read_cpu;
    /* Destructors run in the order of their keys, and this one must follow weir's. */
    pthread_key_t lower[8];
    for (size_t i = 0; i < COUNT_OF(lower); i++) pthread_key_create(&lower[i], NULL);
    pthread_key_create(&end_key, end_actor);
    for (size_t i = 0; i < COUNT_OF(lower); i++) pthread_key_delete(lower[i]);
    self = add_actor(WORKER);
    pthread_setspecific(end_key, self);
}

void scheduler_after_fork(void)
{
    for (struct actor *actor = actors; actor < actors + actor_count; actor++)
        if (actor != self) actor->activity = ENDED;
}

/* ---- Questions ---- */

size_t scheduler_count(enum role role, unsigned activities)
{
    size_t count = 0;
    for (const struct actor *actor = actors; actor < actors + actor_count; actor++)
        count += actor->role == role && (can_run(actor) ? RUNNABLE : actor->activity) & activities;
    return count;
}

enum role scheduler_role(void)
{
    return self ? self->role : DIRECTOR;
}

uint64_t scheduler_worker_waits(void)
{
    return worker_waits;
}

uint64_t scheduler_trace(void)
{
    return trace;
}
