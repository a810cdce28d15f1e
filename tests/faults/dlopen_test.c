/* A program that does not link weir loads and unloads it, as a host does with a plugin. */
#include "faults/child.h"
#include "support/test.h"

#include <dlfcn.h>

enum { THREADS = 4, ROUNDS = 5, BLOCK_BYTES = 2 << 20 };

static const char *library_path;
static pthread_barrier_t step;
static void *(*allocate)(size_t);
static void (*release)(void *);

/* Older than the library, and outlives it. Keeps a block across each dlclose(). The blocks add up
 * to enough for the scavenger to start. */
static void *use_library(void *unused)
{
    char *kept = NULL;
    for (int round = 0; round < ROUNDS; round++) {
        pthread_barrier_wait(&step);
        REQUIRE(!kept || kept[BLOCK_BYTES - 1] == round);
        release(kept);
        for (size_t size = 1; size < 100000; size *= 3) release(allocate(size));
        REQUIRE((kept = allocate(BLOCK_BYTES)));
        kept[BLOCK_BYTES - 1] = (char)(round + 1);
        pthread_barrier_wait(&step);
    }
    pthread_barrier_wait(&step);
    return unused;
}

static void load_and_unload(void)
{
    pthread_t threads[THREADS];
    char *from_libc = strdup("libc's");
    pthread_barrier_init(&step, NULL, THREADS + 1);
    for (int i = 0; i < THREADS; i++)
        REQUIRE(pthread_create(&threads[i], NULL, use_library, NULL) == 0);
    for (int round = 0; round < ROUNDS; round++) {
        void *library = dlopen(library_path, RTLD_NOW | (round % 2 ? RTLD_GLOBAL : RTLD_LOCAL));
        REQUIRE(library);
        allocate = (void *(*)(size_t))dlsym(library, "weir_malloc");
        release = (void (*)(void *))dlsym(library, "weir_free");
        REQUIRE(allocate && release);
        pthread_barrier_wait(&step);
        pthread_barrier_wait(&step);
        REQUIRE(dlclose(library) == 0);
    }
    pthread_barrier_wait(&step);
    for (int i = 0; i < THREADS; i++) REQUIRE(pthread_join(threads[i], NULL) == 0);
    free(from_libc);
}

TEST(libweir_core_may_be_loaded_and_unloaded_while_threads_live)
{
    library_path = CORE_LIBRARY;
    child_must_pass(load_and_unload);
}

TEST(so_may_libweir_which_then_leaves_malloc_alone)
{
    library_path = WHOLE_LIBRARY;
    child_must_pass(load_and_unload);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(libweir_core_may_be_loaded_and_unloaded_while_threads_live),
        cmocka_unit_test(so_may_libweir_which_then_leaves_malloc_alone),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
