#include "ordering/stage.h"

#include "platform/os.h"
#include "upkeep/decay.h"

#include <linux/futex.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#define GET(variable) atomic_load_explicit(&(variable), memory_order_relaxed)
#define SET(variable, value) atomic_store_explicit(&(variable), value, memory_order_relaxed)

/* The director sets a cue, and the actor replaces it with DONE or STOPPED. */
enum cue { DONE, STOPPED, STEP, RESUME, LEAVE };

static struct part {
    atomic_int cue;
    _Atomic(void (*)(void)) step;
    _Atomic(const char *) file, operation;
    _Atomic(const void *) address;
    atomic_uint matches_left, thread_id;
} parts[ACTORS];

static _Thread_local struct part *own_part;

void expectation_failed(const char *file, int line, const char *condition)
{
    fprintf(stderr, "%s:%d: expected %s\n", file, line, condition);
    _exit(1);
}

/* The fences are for the processor. ThreadSanitizer must not see them, and does not look into
 * assembly or system calls. */
static void full_fence(void)
{
#if defined(__aarch64__)
    __asm__ volatile("dmb ish" ::: "memory");
#else
    __asm__ volatile("mfence" ::: "memory");
#endif
}

static void give_cue(struct part *part, enum cue cue)
{
    full_fence();
    SET(part->cue, cue);
    syscall(SYS_futex, &part->cue, FUTEX_WAKE_PRIVATE, 2);
}

static enum cue await_cue(struct part *part, bool from_director)
{
    int cue;
    while (((cue = GET(part->cue)) >= STEP) != from_director)
        syscall(SYS_futex, &part->cue, FUTEX_WAIT_PRIVATE, cue, NULL);
    full_fence();
    return (enum cue)cue;
}

static void follow_cues(void)
{
    while (await_cue(own_part, true) == STEP) {
        GET(own_part->step)();
        give_cue(own_part, DONE);
    }
}

static bool ends_with(const char *text, const char *end)
{
    return strlen(text) >= strlen(end) && strcmp(text + strlen(text) - strlen(end), end) == 0;
}

static void stop_if_asked(const struct site *site, const void *address)
{
    struct part *part = own_part;
    if (!part || GET(part->matches_left) == 0) return;
    if ((GET(part->file) && !ends_with(site->file, GET(part->file))) ||
        (GET(part->operation) && strcmp(site->operation, GET(part->operation)) != 0) ||
        (GET(part->address) && address != GET(part->address)))
        return;
    SET(part->matches_left, GET(part->matches_left) - 1);
    if (GET(part->matches_left) > 0) return;
    give_cue(part, STOPPED);
    follow_cues();
}

static void *act(void *part)
{
    own_part = part;
    SET(own_part->thread_id, wr_os_thread_id());
    follow_cues();
    give_cue(own_part, DONE);
    return NULL;
}

static enum cue direct(enum actor actor, enum cue cue)
{
    static bool started;
    if (!started) {
        /* Steps of decay that the preparation left would order the actors by accident. */
        while (wr_decay_step()) {
        }
        for (struct part *part = parts; part < parts + ACTORS; part++) {
            pthread_t thread;
            EXPECT(pthread_create(&thread, NULL, act, part) == 0 && pthread_detach(thread) == 0);
        }
        started = true;
    }
    give_cue(&parts[actor], cue);
    return await_cue(&parts[actor], false);
}

void on(enum actor actor, void (*step)(void))
{
    SET(parts[actor].step, step);
    direct(actor, STEP);
}

void on_until(enum actor actor, void (*step)(void), struct stop stop)
{
    struct part *part = &parts[actor];
    SET(part->file, stop.file);
    SET(part->operation, stop.operation);
    SET(part->address, stop.address);
    SET(part->matches_left, stop.matches_to_skip + 1);
    SET(part->step, step);
    EXPECT(direct(actor, STEP) == STOPPED);
}

void resume(enum actor actor)
{
    direct(actor, RESUME);
}

void dismiss(enum actor actor)
{
    direct(actor, LEAVE);
    while (!wr_os_thread_is_gone(GET(parts[actor].thread_id))) usleep(200);
}

void witness(void)
{
    static volatile uint64_t variable;
    variable++;
}

void warm_up(void)
{
    weir_free(weir_malloc(1));
}

static uint64_t still_clock(void)
{
    return 1000;
}

static unsigned one_cpu(void)
{
    return 0;
}

void stage_play(const struct ordering_case *chosen)
{
    wr_seam = (struct seam){.before_atomic = stop_if_asked, .now_ms = still_clock, .cpu = one_cpu};
    clearenv();
    setenv("WEIR_BACKGROUND", "off", 1);
    chosen->play();
    _exit(0);
}
