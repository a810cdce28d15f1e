/* The calls of libc that weir must hear of, and passes on: those that create a thread, which is the
 * one safe place to start the scavenger, and the one with which a sandbox begins. The definitions
 * are weak, so that a program that links libweir.a may have its own. */
#include "upkeep/threads.h"
#include "api/replace/symbols.h"
#include "api/serve.h"
#include "cache/shelf.h"
#include "check/sanitizer.h"
#include "page/account.h"
#include "platform/libc.h"
#include "platform/os.h"
#include "platform/stack.h"
#include "platform/syscall.h"
#include "unwind/unwind.h"
#include "upkeep/lifecycle.h"

#include <stdarg.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <threads.h>
#include <time.h>

#define WRAPPER WEIR_API_ __attribute__((weak))

/* Only a fully static program has it. */
extern HIDDEN __attribute__((weak)) thread_creator static_creator __asm__(LIBC_STATIC_CREATOR);
__attribute__((used)) static __typeof__(LIBC_NEEDS_CREATOR) *const draws_it_in = LIBC_NEEDS_CREATOR;

extern HIDDEN __attribute__((weak)) void *wr_own_malloc(size_t size);

/* Any thread, with the same result. Found at start-up, since the search takes a lock. */
static shared_word next_pthread_create, next_prctl;

static thread_creator *next_creator(void)
{
    if (static_creator) return static_creator;
    if (!shared_load(&next_pthread_create, relaxed))
        shared_store(&next_pthread_create, (uintptr_t)wr_next_definition("pthread_create"),
                     relaxed);
    return (thread_creator *)shared_load(&next_pthread_create, relaxed);
}

EARLY_CONSTRUCTOR static void find_next_definitions(void)
{
    if (static_creator) return;
    /* After RTLD_DEEPBIND, libc's table names weir's own malloc. */
    void *volatile in_use = (void *)malloc;
    if (in_use == wr_libc_function("malloc") && in_use != (void *)wr_own_malloc)
        wr_become_bystander();
    (void)next_creator();
    shared_store(&next_prctl, (uintptr_t)wr_next_definition("prctl"), relaxed);
}

/* Not under a sanitizer, nor where the program has a malloc of its own or a second copy of weir. */
static bool has_a_heap(void)
{
    if (is_diverted()) return false;
    if (account_held() == 0) {
        void *volatile probe = malloc(1);
        free(probe);
    }
    return account_held() > 0;
}

/* ---- New threads ---- */

/* What a new thread is to run. It is not a block, so a thread that never allocates gets no cache.
 */
struct launch {
    struct stack_link link;
    void *(*routine)(void *);
    thrd_start_t c11_routine; /* instead */
    void *argument;
};

static struct table launches = {.record_bytes = sizeof(struct launch), .first_shift = 7};
static struct stack spare_launches;

/* Ends in a jump, so that backtraces are as they would be without weir. */
static void *begin_thread(void *index)
{
    struct launch launch = *(struct launch *)table_at(&launches, (size_t)index);
    stack_push(&spare_launches, &launches, (size_t)index, STACK_UNBOUNDED);
    wr_thread_arrive();
    if (launch.c11_routine) return (void *)(intptr_t)launch.c11_routine(launch.argument);
    return launch.routine(launch.argument);
}

/* The caller alone would not do: std::thread and its kin create every thread in one place. */
static uint64_t origin_of(const struct launch *launch)
{
    uintptr_t frames[7];
    uint64_t origin = (uintptr_t)launch->routine + (uintptr_t)launch->c11_routine;
    for (size_t left = wr_unwind(frames, COUNT_OF(frames)); left > 0; left--)
        origin = origin * 31 + frames[left - 1];
    return origin;
}

static int create(pthread_t *thread, const pthread_attr_t *attributes, struct launch wanted)
{
    size_t index = stack_pop(&spare_launches, &launches);
    if (index == STACK_NONE && !wr_table_append(&launches, &index)) return EAGAIN;
    struct launch *launch = table_at(&launches, index);
    launch->routine = wanted.routine;
    launch->c11_routine = wanted.c11_routine;
    launch->argument = wanted.argument;

    pthread_attr_t roomier;
    attributes = libc_with_least_stack(attributes, &roomier);

    /* What glibc allocates for a thread outlives it, in a cache of stacks. */
    uint64_t current = wr_shelves_set_current(0);
    thread_creator *next = next_creator();
    bool with_scavenger = wr_thread_announce(next, origin_of(launch));
    int error = next(thread, attributes, begin_thread, (void *)index);
    if (error == EAGAIN) {
        /* Under `ulimit -v`, the heap's free memory may have the addresses that the stack needs. */
        wr_serve_trim();
        error = next(thread, attributes, begin_thread, (void *)index);
    }
    if (error == EAGAIN && with_scavenger) {
        /* It may have taken the last thread that a limit allows. */
        wr_thread_withdraw();
        wr_threads_expect();
        error = next(thread, attributes, begin_thread, (void *)index);
    }
    wr_shelves_set_current(current);
    if (!error) return 0;
    wr_thread_withdraw();
    stack_push(&spare_launches, &launches, index, STACK_UNBOUNDED);
    return error;
}

WRAPPER int pthread_create(pthread_t *thread, const pthread_attr_t *attributes,
                           void *(*routine)(void *), void *argument)
{
    if (!has_a_heap()) return next_creator()(thread, attributes, routine, argument);
    return create(thread, attributes, (struct launch){.routine = routine, .argument = argument});
}

/* libc's does not go through pthread_create(). */
WRAPPER int thrd_create(thrd_t *thread, thrd_start_t routine, void *argument)
{
    if (!static_creator && !has_a_heap())
        return ((__typeof__(thrd_create) *)wr_next_definition("thrd_create"))(thread, routine,
                                                                              argument);
    int error = create(thread, NULL, (struct launch){.c11_routine = routine, .argument = argument});
    return !error ? thrd_success : error == ENOMEM ? thrd_nomem : thrd_error;
}

/* ---- Sandboxes ---- */

/* A filter can be made to bind the scavenger too, and no thread can ask about one without the risk
 * of being killed for asking. But an unprivileged program must give up new privileges first. */
WRAPPER int prctl(int operation, ...)
{
    unsigned long word[4];
    va_list arguments;
    va_start(arguments, operation);
    for (size_t i = 0; i < COUNT_OF(word); i++) word[i] = va_arg(arguments, unsigned long);
    va_end(arguments);
    if ((operation == PR_SET_NO_NEW_PRIVS || operation == PR_SET_SECCOMP) && wr_os_confine())
        wr_scavenger_ask(true);

    __typeof__(prctl) *next = (__typeof__(prctl) *)shared_load(&next_prctl, relaxed);
    if (next) return next(operation, word[0], word[1], word[2], word[3]);
    long result = UNSEEN_CALL(prctl, operation, word[0], word[1], word[2], word[3]);
    if (!call_failed(result)) return (int)result;
    errno = (int)-result;
    return -1;
}
