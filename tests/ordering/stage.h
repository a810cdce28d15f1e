/* Tests of memory orderings. A case tells three threads what to do, step by step, through relaxed
 * atomics: the steps happen in a known order, but ThreadSanitizer sees only the synchronisation
 * that the allocator supplies. Two plain accesses that it does not order are reported as a race.
 *
 * Each case has a process of its own, which starts before weir's constructors, with a clock that
 * stands still and no scavenger. What the case does before its first step is visible to all. */
#pragma once

#include "platform/base.h"

enum actor { ANN, BOB, CAL, ACTORS };

/* An atomic operation that matches each of the first three members that is set. */
struct stop {
    const char *file; /* the end of its path */
    const char *operation;
    const void *address;
    unsigned matches_to_skip;
};

/* Has an actor do a step, and waits for it. The actor may be stopped inside an earlier step. */
void on(enum actor actor, void (*step)(void));

/* The same, but leaves the actor stopped just before an operation, which it must reach. */
void on_until(enum actor actor, void (*step)(void), struct stop stop);
#define BEFORE(...) ((struct stop){__VA_ARGS__})

/* Lets a stopped actor finish its step. */
void resume(enum actor actor);

/* Ends the actor's thread, and waits until it is gone. */
void dismiss(enum actor actor);

/* A step: one plain write to one variable. It stands in for what an ordering protects where that is
 * out of ThreadSanitizer's sight: relaxed atomics, or the kernel's work. */
void witness(void);

/* A step: gives the thread a cache, so that doing so later does not order anything. */
void warm_up(void);

/* For any thread; cmocka's assertions are for one only. */
#define EXPECT(condition) \
    ((condition) ? (void)0 : expectation_failed(__FILE__, __LINE__, #condition))
_Noreturn void expectation_failed(const char *file, int line, const char *condition);

struct ordering_case {
    const char *name;
    void (*play)(void);
};

#define CASE(name)                                                       \
    static void name(void);                                              \
    static const struct ordering_case name##_case = {#name, name};       \
    static const struct ordering_case *const name##_entry                \
        __attribute__((used, section("ordering_cases"))) = &name##_case; \
    static void name(void)

/* Plays one case in this process, and exits. */
_Noreturn void stage_play(const struct ordering_case *chosen);
