/* Runs real threads one at a time, and changes between them only at the seam's sites, as a seed
 * decides. Time is simulated too, so a run is a function of its seed. Since only one actor runs,
 * the tests' own data needs no synchronisation.
 *
 * Every run is sequentially consistent: this finds bad interleavings, not missing fences. */
#pragma once

#include "platform/seam.h"

enum role {
    DIRECTOR, /* starts the others and judges them; is never preempted or stopped */
    WORKER,
    SCAVENGER, /* any thread that weir starts */
};

enum activity { RUNNABLE = 1, NAPPING = 2, ASLEEP = 4, WAITING = 8, STOPPED = 16, ENDED = 32 };

/* Makes the calling thread the first actor, a worker. */
void scheduler_start(uint64_t seed);

/* In the child of a fork(): the other actors are gone. */
void scheduler_after_fork(void);

/* `last_words`, unless NULL, runs after the thread's last destructor. */
void scheduler_spawn(enum role role, void (*function)(void), void (*last_words)(void));

/* The calling thread is about to perform `site`, and others may run first. */
void scheduler_step(const struct site *site);

/* Lets the others run until `condition` holds. */
void scheduler_wait_until(bool (*condition)(void));

/* The calling thread stays where it is until scheduler_resume(). */
void scheduler_stop(void);
void scheduler_resume(void);

/* The calling thread takes no further part, but goes on existing. */
_Noreturn void scheduler_retire(void);

/* How many actors of a role are in any of these activities. NAPPING has a timeout, ASLEEP none. */
size_t scheduler_count(enum role role, unsigned activities);

/* Outside a run, every thread counts as the director. */
enum role scheduler_role(void);

void scheduler_nap(uint64_t ms);
void scheduler_pass_time(uint64_t ms);

/* How often weir has put a worker to sleep. */
uint64_t scheduler_worker_waits(void);

/* A digest of which actor performed which site, in order. */
uint64_t scheduler_trace(void);

uint64_t random_below(uint64_t bound);

static inline bool one_in(uint64_t count)
{
    return random_below(count) == 0;
}

/* Ends the run as a failure. */
__attribute__((format(printf, 1, 2))) _Noreturn void fail(const char *format, ...);

/* The linker's list of sites. */
extern const struct site __start_weir_sites[], __stop_weir_sites[];
enum { MAX_SITES = 2048 };

static inline size_t site_number(const struct site *site)
{
    return (size_t)(site - __start_weir_sites);
}
