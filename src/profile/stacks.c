#include "profile/stacks.h"

#include "page/arena.h"
#include "platform/hash.h"

#include <string.h>

static shared_word roots[TRIE_ROOTS];
shared_word wr_newest_stack;

/* A stack joins the list before the trie, so that none has samples that a profile would miss. */
static struct call_stack *new_stack(const uintptr_t *frames, size_t depth, uint64_t hash)
{
    struct call_stack *stack = wr_arena_take(sizeof *stack + depth * sizeof *frames);
    if (!stack) return NULL;
    stack->hash = hash;
    stack->depth = depth;
    memcpy(stack->frames, frames, depth * sizeof *frames);
    /* Release: publishes the stack to wr_call_stack_newest(). A failed CAS means that another push
     * succeeded. ABA: nothing is ever removed. */
    uint64_t older = shared_load(&wr_newest_stack, relaxed);
    do {
        stack->older = (struct call_stack *)older;
    } while (!shared_cas(&wr_newest_stack, &older, (uintptr_t)stack, release));
    return stack;
}

struct call_stack *wr_call_stack_intern(const uintptr_t *frames, size_t depth)
{
    uint64_t hash = depth;
    for (size_t i = 0; i < depth; i++) hash = scramble(hash + frames[i]);

    struct call_stack *fresh = NULL;
    shared_word *link = &roots[hash % TRIE_ROOTS];
    /* Every round goes one level down, and a link is set only once. */
    for (uint64_t path = hash / TRIE_ROOTS;; path /= TRIE_BRANCHES) {
        /* Acquire: here and in the failed CAS, sees the stack that the CAS below released. */
        uint64_t found = shared_load(link, acquire);
        if (!found) {
            if (!fresh) fresh = new_stack(frames, depth, hash);
            if (!fresh || shared_cas(link, &found, (uintptr_t)fresh, acq_rel)) return fresh;
        }
        struct call_stack *stack = (struct call_stack *)found;
        if (stack->hash == hash && stack->depth == depth &&
            memcmp(stack->frames, frames, depth * sizeof *frames) == 0)
            return stack;
        link = &stack->branches[path % TRIE_BRANCHES];
    }
}

struct call_stack *wr_call_stack_newest(void)
{
    /* Acquire: pairs with the release in new_stack(). */
    return (struct call_stack *)shared_load(&wr_newest_stack, acquire);
}
