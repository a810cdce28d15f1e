/* A named heap's own limit and handler. */
#include "heap/tenants.h"
#include "support/sleeper.h"

#include <semaphore.h>

#define LIMIT (8 * MIB)

static weir_heap *heap;
static _Atomic int global_calls, heap_calls;

static weir_oom_action count_and_give_up(size_t size, size_t alignment, void *calls)
{
    (void)size, (void)alignment;
    ++*(_Atomic int *)calls;
    weir_free(weir_heap_malloc(NULL, 2 * MIB)); /* a handler may allocate elsewhere */
    return WEIR_OOM_GIVE_UP;
}

static weir_heap *limited_heap(void)
{
    weir_heap *made = new_heap();
    REQUIRE(weir_heap_set_limit(made, LIMIT) == 0 && figure(made, "limit_bytes") == LIMIT);
    weir_set_oom_handler((weir_oom_handler){count_and_give_up, &global_calls});
    return made;
}

/* Returns the last block, which points to the one before. */
static void **fill(weir_heap *filled, size_t size)
{
    void **last = NULL;
    for (void **block; (block = weir_heap_malloc(filled, size)); last = block) *block = last;
    REQUIRE(errno == ENOMEM && figure(filled, "held_bytes") <= LIMIT);
    return last;
}

static void free_chain(void **block)
{
    for (void **next; block; block = next) {
        next = *block;
        weir_free(block);
    }
}

CHILD_TEST(a_heap_at_its_limit_fails_alone)
{
    for (size_t i = 1; i < COUNT_OF(sizes) - 2; i++) {
        heap = limited_heap();
        weir_heap *other = limited_heap();
        weir_heap_set_oom_handler(heap, (weir_oom_handler){count_and_give_up, &heap_calls});
        heap_calls = 0;
        uint64_t purges = figure(NULL, "purges");
        fill(heap, sizes[i]);
        REQUIRE(figure(heap, "live_bytes") > LIMIT * 3 / 4 && figure(heap, "failures") == 1);
        REQUIRE(heap_calls == 1 && global_calls == 0);
        REQUIRE(WEIR_CHECKED || figure(NULL, "purges") == purges);
        REQUIRE(weir_heap_malloc(other, sizes[i]) && weir_malloc(sizes[i]));
        REQUIRE(figure(other, "failures") == 0 && !heap_check());
    }
}

CHILD_TEST(so_does_a_request_that_is_absurd_or_made_in_a_scope)
{
    volatile size_t absurd = SIZE_MAX / 2;
    heap = limited_heap();
    REQUIRE(!weir_heap_malloc(heap, absurd) && !weir_heap_malloc(heap, 64 * MIB));
    weir_heap_set_current(heap);
    REQUIRE(!weir_calloc(1, LIMIT + 1) && errno == ENOMEM);
    REQUIRE(global_calls == 0 && figure(heap, "failures") == 3 && figure(heap, "held_bytes") == 0);
}

CHILD_TEST(a_refused_realloc_leaves_the_block_and_the_counts)
{
    for (size_t i = 0; i < COUNT_OF(sizes) - 1; i++) {
        heap = limited_heap();
        void *block = memset(weir_heap_malloc(heap, sizes[i]), 7, sizes[i]);
        uint64_t live = figure(heap, "live_bytes");
        REQUIRE(!weir_realloc(block, LIMIT + 1) && errno == ENOMEM);
        REQUIRE(all_bytes_are(block, sizes[i], 7) && figure(heap, "live_bytes") == live);
        REQUIRE(figure(heap, "failures") == 1 && global_calls == 0 && !heap_check());
    }
}

static void **chain;

static void fill_with_small_blocks(void)
{
    chain = fill(heap, 1000);
}

/* The blocks that stay on its shelf are of many spans. */
static void free_scattered(void)
{
    enum { STRIDE = 67 };
    for (size_t left = STRIDE; left > 0; left--) {
        size_t position = 0;
        for (void ***link = &chain; *link; position++) {
            void **block = *link;
            if (position % left) {
                link = (void ***)block;
                continue;
            }
            *link = *block;
            weir_free(block);
        }
    }
}

CHILD_TEST(free_blocks_with_a_sleeping_thread_do_not_count_against_it)
{
    struct sleeper sleeper;
    heap = limited_heap();
    weir_free(weir_malloc(1)); /* libweir-core starts a scavenger once it knows of two threads */
    sleeper_start(&sleeper);
    sleeper_do(&sleeper, fill_with_small_blocks);
    sleeper_do(&sleeper, free_scattered);
    REQUIRE(figure(heap, "live_bytes") == 0);
    REQUIRE(weir_heap_malloc(heap, LIMIT - 4 * KIB));
}

static weir_oom_action free_the_chain(size_t size, size_t alignment, void *context)
{
    (void)size, (void)alignment, (void)context;
    static _Atomic int inside;
    REQUIRE(++inside == 1);
    heap_calls++;
    REQUIRE(!weir_heap_malloc(heap, MIB)); /* at once, and with no second round */
    usleep(20000);
    free_chain(chain);
    chain = NULL;
    inside--;
    return WEIR_OOM_RETRY;
}

static void *allocate_a_mib(void *in)
{
    return weir_heap_malloc(in, MIB);
}

CHILD_TEST(of_many_threads_at_the_limit_one_runs_the_handler_and_all_retry)
{
    pthread_t threads[4];
    heap = limited_heap();
    chain = fill(heap, 5000);
    weir_oom_handler handler = {free_the_chain, &chain};
    REQUIRE(!weir_heap_set_oom_handler(heap, handler).function);
    for (size_t i = 0; i < COUNT_OF(threads); i++) threads[i] = start_thread(allocate_a_mib, heap);
    for (size_t i = 0; i < COUNT_OF(threads); i++) REQUIRE(join_thread(threads[i]));
    REQUIRE(heap_calls == 1 && global_calls == 0);
    REQUIRE(weir_heap_set_oom_handler(heap, (weir_oom_handler){0}).context == &chain);
}

static sem_t is_inside, may_return;

static weir_oom_action wait_inside(size_t size, size_t alignment, void *context)
{
    (void)size, (void)alignment, (void)context;
    sem_post(&is_inside);
    while (sem_wait(&may_return) != 0) {
    }
    return WEIR_OOM_GIVE_UP;
}

CHILD_TEST(one_tenants_handler_does_not_hold_up_anothers)
{
    weir_heap *slow = limited_heap();
    heap = limited_heap();
    fill(slow, 5000);
    chain = fill(heap, 5000);
    sem_init(&is_inside, 0, 0);
    sem_init(&may_return, 0, 0);
    weir_heap_set_oom_handler(slow, (weir_oom_handler){wait_inside, NULL});
    weir_heap_set_oom_handler(heap, (weir_oom_handler){free_the_chain, NULL});
    pthread_t thread = start_thread(allocate_a_mib, slow);
    while (sem_wait(&is_inside) != 0) {
    }
    REQUIRE(allocate_a_mib(heap) && heap_calls == 1);
    sem_post(&may_return);
    REQUIRE(!join_thread(thread));
}

static weir_oom_action lift_the_heaps_limit(size_t size, size_t alignment, void *context)
{
    (void)size, (void)alignment, (void)context;
    heap_calls++;
    weir_heap_set_limit(heap, 0);
    return WEIR_OOM_RETRY;
}

CHILD_TEST(the_global_limit_is_still_the_global_handlers)
{
    heap = limited_heap();
    weir_heap_set_oom_handler(heap, (weir_oom_handler){lift_the_heaps_limit, NULL});
    weir_set_limit(2 * LIMIT);
    REQUIRE(!weir_heap_malloc(heap, 3 * LIMIT));
    REQUIRE(heap_calls == 1 && global_calls == 1 && figure(heap, "held_bytes") == 0);
}

CHILD_TEST(a_new_heap_inherits_nothing_from_the_last)
{
    heap = limited_heap();
    weir_heap_set_oom_handler(heap, (weir_oom_handler){count_and_give_up, &heap_calls});
    fill(heap, 5000);
    weir_heap_destroy(heap);
    weir_trim();
    weir_heap *next = new_heap();
    REQUIRE(next != heap && (uint32_t)(uintptr_t)next == (uint32_t)(uintptr_t)heap);
    REQUIRE(!weir_heap_set_oom_handler(next, (weir_oom_handler){0}).function);
    REQUIRE(!figure(next, "limit_bytes") && !figure(next, "failures"));
    REQUIRE(!figure(next, "held_bytes") && !figure(next, "live_bytes"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_heap_at_its_limit_fails_alone),
        cmocka_unit_test(so_does_a_request_that_is_absurd_or_made_in_a_scope),
        cmocka_unit_test(a_refused_realloc_leaves_the_block_and_the_counts),
        cmocka_unit_test(free_blocks_with_a_sleeping_thread_do_not_count_against_it),
        cmocka_unit_test(of_many_threads_at_the_limit_one_runs_the_handler_and_all_retry),
        cmocka_unit_test(one_tenants_handler_does_not_hold_up_anothers),
        cmocka_unit_test(the_global_limit_is_still_the_global_handlers),
        cmocka_unit_test(a_new_heap_inherits_nothing_from_the_last),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
