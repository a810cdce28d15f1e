/* What the tests of libweir-rcu share. They are linked with --wrap=weir_free, so they see for
 * themselves when a block is freed. */
#pragma once

#include <pthread.h>
#include <semaphore.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <urcu/flavor.h>
#include <weir/rcu.h>

/* The flavour that the command line names. */
extern const struct rcu_flavor_struct *flavor;
void choose_flavor(int argc, char **argv);
bool flavor_is(const char *name);

/* A read-side section in any flavour, on a thread that is otherwise unregistered. */
void enter_section(void);
void leave_section(void);

/* Another thread, which stays inside a section from the first call to the second. */
struct reader {
    pthread_t thread;
    sem_t inside;
    sem_t may_leave;
};
void reader_start(struct reader *reader);
void reader_finish(struct reader *reader);

/* Watched blocks have a size of their own. Freeing one that has changed, or twice, aborts. */
enum { WATCHED_BYTES = 80 };
void *try_watched_block(void);
void *watched_block(void);
void retire_watched(size_t count);
size_t watched_alive(void);

/* Aborts on failure, so unlike cmocka's assertions it works on any thread and in a child. */
#define REQUIRE(condition) \
    ((condition) ? (void)0 : requirement_failed(__FILE__, __LINE__, #condition))
_Noreturn void requirement_failed(const char *file, int line, const char *condition);

uint64_t statistic(const char *name);
void sleep_ms(unsigned milliseconds);
pthread_t start_thread(void *(*function)(void *), void *argument);

/* Gives the reclaimer time for many rounds, in which it must not do something. */
void let_rounds_pass(void);

/* Returns once no watched block is left, without calling weir. Aborts after a minute. */
void wait_until_all_freed(void);
