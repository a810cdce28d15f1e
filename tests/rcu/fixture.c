#include "rcu/fixture.h"

#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

extern const struct rcu_flavor_struct urcu_memb_flavor, urcu_qsbr_flavor, urcu_bp_flavor;

enum { STAMP = 0xa5, PATIENCE_MS = 60000 };

const struct rcu_flavor_struct *flavor;
static const char *flavor_name = "";
static atomic_size_t alive;

void requirement_failed(const char *file, int line, const char *condition)
{
    fprintf(stderr, "%s:%d: failed: %s\n", file, line, condition);
    abort();
}

bool flavor_is(const char *name)
{
    return strcmp(flavor_name, name) == 0;
}

void choose_flavor(int argc, char **argv)
{
    flavor_name = argc > 1 ? argv[1] : "memb";
    if (flavor_is("memb")) flavor = &urcu_memb_flavor;
    if (flavor_is("qsbr")) flavor = &urcu_qsbr_flavor;
    if (flavor_is("bp")) flavor = &urcu_bp_flavor;
    REQUIRE(flavor);
}

void enter_section(void)
{
    flavor->register_thread();
    flavor->read_lock();
}

void leave_section(void)
{
    flavor->read_unlock();
    flavor->unregister_thread();
}

static void *stay_in_section(void *argument)
{
    struct reader *reader = argument;
    enter_section();
    sem_post(&reader->inside);
    sem_wait(&reader->may_leave);
    leave_section();
    return NULL;
}

void reader_start(struct reader *reader)
{
    sem_init(&reader->inside, 0, 0);
    sem_init(&reader->may_leave, 0, 0);
    reader->thread = start_thread(stay_in_section, reader);
    sem_wait(&reader->inside);
}

void reader_finish(struct reader *reader)
{
    sem_post(&reader->may_leave);
    pthread_join(reader->thread, NULL);
}

void *try_watched_block(void)
{
    void *block = weir_malloc(WATCHED_BYTES);
    if (!block) return NULL;
    REQUIRE(weir_usable_size(block) == WATCHED_BYTES);
    memset(block, STAMP, WATCHED_BYTES);
    alive++;
    return block;
}

void *watched_block(void)
{
    void *block = try_watched_block();
    REQUIRE(block);
    return block;
}

void retire_watched(size_t count)
{
    for (size_t i = 0; i < count; i++) REQUIRE(weir_rcu_retire(watched_block()) == 0);
}

size_t watched_alive(void)
{
    return alive;
}

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker chooses these names. */
void __real_weir_free(void *block);
void __wrap_weir_free(void *block);

void __wrap_weir_free(void *block)
{
    if (weir_usable_size(block) == WATCHED_BYTES) {
        const unsigned char *bytes = block;
        REQUIRE(bytes[0] == STAMP && memcmp(bytes, bytes + 1, WATCHED_BYTES - 1) == 0);
        memset(block, 0, WATCHED_BYTES);
        alive--;
    }
    __real_weir_free(block);
}
/* NOLINTEND(bugprone-reserved-identifier) */

uint64_t statistic(const char *name)
{
    uint64_t value = 0;
    REQUIRE(weir_stat(name, &value) == 0);
    return value;
}

void sleep_ms(unsigned milliseconds)
{
    nanosleep(&(struct timespec){milliseconds / 1000, milliseconds % 1000 * 1000000L}, NULL);
}

pthread_t start_thread(void *(*function)(void *), void *argument)
{
    pthread_t thread;
    REQUIRE(pthread_create(&thread, NULL, function, argument) == 0);
    return thread;
}

void let_rounds_pass(void)
{
    sleep_ms(50);
}

void wait_until_all_freed(void)
{
    for (int waited = 0; alive > 0; waited++) {
        REQUIRE(waited < PATIENCE_MS);
        sleep_ms(1);
    }
}
