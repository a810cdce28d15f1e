/* Each atomic operation in a function of its own, for test_fences.py to read. When run, it prints
 * the page size, so that scripts/cross-arm64 can see which one the emulator gives.
 * With an argument, it allocates instead. */
#include "platform/atomic_pair.h"

#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define SAMPLE(name, operation)                                   \
    void name(shared_word *word, shared_pair *pair);              \
    void name(shared_word *word, shared_pair *pair)               \
    {                                                             \
        __attribute__((unused)) uint64_t expected = pair->raw[0]; \
        (void)word;                                               \
        (void)(operation);                                        \
    }

#define UPDATES(order)                                         \
    SAMPLE(cas_##order, shared_cas(word, &expected, 1, order)) \
    SAMPLE(swap_##order, shared_swap(word, 1, order))          \
    SAMPLE(add_##order, shared_add(word, 1, order))            \
    SAMPLE(or_##order, shared_or(word, 1, order))              \
    SAMPLE(and_##order, shared_and(word, 1, order))

SAMPLE(load_relaxed, shared_load(word, relaxed))
SAMPLE(load_acquire, shared_load(word, acquire))
SAMPLE(load_seq_cst, shared_load(word, seq_cst))
SAMPLE(store_relaxed, shared_store(word, 1, relaxed))
SAMPLE(store_release, shared_store(word, 1, release))
SAMPLE(pair_acq_rel, shared_pair_cas(pair, pair + 1, pair[2]))
UPDATES(relaxed)
UPDATES(acquire)
UPDATES(release)
UPDATES(acq_rel)
UPDATES(seq_cst)

/* Prints the base of the object that has malloc. */
static int allocate(void)
{
    for (size_t size = 1; size < 64 * MIB; size *= 2) {
        void *volatile block = malloc(size);
        free(block);
    }
    Dl_info owner;
    if (!dladdr(dlsym(RTLD_DEFAULT, "malloc"), &owner)) return 1;
    printf("%p\n", owner.dli_fbase);
    return 0;
}

int main(int count, __attribute__((unused)) char **arguments)
{
    if (count > 1) return allocate();
    printf("%d\n", getpagesize());
    return 0;
}
