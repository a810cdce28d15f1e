/* Fibers that move between threads, in a program that is optimised together with weir. If a fast
 * path were inlined, a fiber could keep the address of its first thread's cache. */
#include "faults/child.h"
#include "support/test.h"

#include <ucontext.h>
#include <weir/weir.h>

/* Blocks of this size have no home to be sent to, so a thread gets back the one it freed last. */
enum { THREADS = 2, TURNS = 100, BLOCKS = 200, SIZE = 1100, STACK_BYTES = 64 << 10 };

static struct fiber {
    ucontext_t context;
    ucontext_t *host;
    uintptr_t freed_last;
    _Alignas(16) char stack[STACK_BYTES];
} fibers[THREADS];

static pthread_barrier_t turn_ended;

/* flatten: inline every call that may be inlined. */
__attribute__((flatten)) static void run_fiber(int number)
{
    struct fiber *fiber = &fibers[number];
    for (char *blocks[BLOCKS];;) {
        for (int i = 0; i < BLOCKS; i++) {
            REQUIRE((blocks[i] = i % 2 ? malloc(SIZE) : weir_malloc(SIZE)));
            memset(blocks[i], number * 64 + i % 64, SIZE);
        }
        swapcontext(&fiber->context, fiber->host);
        for (int i = 0; i < BLOCKS; i++) {
            REQUIRE(blocks[i][0] == number * 64 + i % 64 && blocks[i][SIZE - 1] == blocks[i][0]);
            fiber->freed_last = (uintptr_t)blocks[i];
            if (i % 2)
                free(blocks[i]);
            else
                weir_free(blocks[i]);
        }
        swapcontext(&fiber->context, fiber->host);
    }
}

/* The threads swap fibers after every turn. Returns how often the block that a fiber had just freed
 * was on top of this thread's cache. */
static void *host_fibers(void *number)
{
    uintptr_t found = 0;
    for (size_t turn = 0; turn < TURNS; turn++) {
        ucontext_t here;
        struct fiber *fiber = &fibers[((uintptr_t)number + turn) % THREADS];
        fiber->host = &here;
        REQUIRE(swapcontext(&here, &fiber->context) == 0);
        void *block = malloc(SIZE);
        found += turn % 2 == 1 && (uintptr_t)block == fiber->freed_last;
        free(block);
        pthread_barrier_wait(&turn_ended);
    }
    return (void *)found;
}

TEST_IN_CHILD(a_fiber_uses_the_cache_of_the_thread_that_it_is_on)
{
    pthread_t threads[THREADS];
    pthread_barrier_init(&turn_ended, NULL, THREADS);
    for (int i = 0; i < THREADS; i++) {
        REQUIRE(getcontext(&fibers[i].context) == 0);
        fibers[i].context.uc_stack = (stack_t){.ss_sp = fibers[i].stack, .ss_size = STACK_BYTES};
        makecontext(&fibers[i].context, (void (*)(void))run_fiber, 1, i);
    }
    for (uintptr_t i = 0; i < THREADS; i++)
        REQUIRE(pthread_create(&threads[i], NULL, host_fibers, (void *)i) == 0);
    for (int i = 0; i < THREADS; i++) {
        void *found;
        REQUIRE(pthread_join(threads[i], &found) == 0 && (uintptr_t)found == TURNS / 2);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_fiber_uses_the_cache_of_the_thread_that_it_is_on),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
