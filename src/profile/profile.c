/* The sampled blocks that are still live, by address.
 *
 * The hash of an address spells a path down a trie. A sample takes the first vacant node on its
 * path, or adds one at the end. Nodes are never unlinked, so a search needs no protection, and its
 * length is the logarithm of the most samples that were ever live. Only the owner of a block writes
 * its address, so two threads never race for one key. */
#include "profile/profile.h"

#include "page/arena.h"
#include "platform/hash.h"
#include "profile/samples.h"
#include "span/deed.h"
#include "unwind/unwind.h"

_Static_assert((uint64_t)SAMPLE_INTERVAL *PARTS_PER_BLOCK <= UINT32_MAX, "a sample's parts fit");

struct samples wr_samples;

static struct sample *claim_node(uintptr_t block)
{
    uint64_t hash = scramble(block);
    struct sample *fresh = NULL;
    shared_word *link = &wr_samples.roots[hash % TRIE_ROOTS];
    /* Every round goes one level down. ABA: a vacant node is free to take, whatever its past. */
    for (uint64_t path = hash / TRIE_ROOTS;; path /= TRIE_BRANCHES) {
        /* Acquire: here and in the failed CAS, sees the node that the CAS below released. */
        uint64_t found = shared_load(link, acquire);
        if (!found) {
            if (!fresh) fresh = wr_arena_take(sizeof *fresh);
            if (!fresh) return NULL;
            shared_store(&fresh->key, block, relaxed);
            if (shared_cas(link, &found, (uintptr_t)fresh, acq_rel)) return fresh;
        }
        struct sample *node = (struct sample *)found;
        uint64_t key = shared_load(&node->key, relaxed);
        /* Acquire: pairs with wr_profile_discard(). A thread that has made a node goes on to the
         * end of the path, so that the node is not wasted. */
        if (!fresh && key == SAMPLE_VACANT && shared_cas(&node->key, &key, block, acquire))
            return node;
        link = &node->branches[path % TRIE_BRANCHES];
    }
}

/* Without a stack or a node, the sample is lost. */
static struct sample *claim_sample(void *block, struct call_stack *stack)
{
    /* Between two leases, a block of a named heap can be freed unseen. */
    wr_profile_forget(block);
    struct sample *sample = stack ? claim_node((uintptr_t)block) : NULL;
    if (sample)
        sample->stack = stack;
    else
        shared_add(&wr_samples.lost, 1, relaxed);
    return sample;
}

static void count_as_live(const struct sample *sample)
{
    shared_add(&sample->stack->tallies[LIVE_PARTS], sample->parts, relaxed);
    shared_add(&sample->stack->tallies[LIVE_BYTES], sample->bytes, relaxed);
}

void wr_profile_record(void *block, size_t size)
{
    uintptr_t frames[MAX_FRAMES];
    struct call_stack *stack = wr_call_stack_intern(frames, wr_unwind(frames, MAX_FRAMES));
    struct sample *sample = claim_sample(block, stack);
    if (!sample) return;
    sample->bytes = size < ALWAYS_SAMPLED ? SAMPLE_INTERVAL : size;
    sample->parts = (uint32_t)(sample->bytes * PARTS_PER_BLOCK / max_size(size, 1));
    sample->session = (uint32_t)shared_load(&wr_samples.sessions, relaxed);
    shared_add(&stack->tallies[TOTAL_PARTS], sample->parts, relaxed);
    shared_add(&stack->tallies[TOTAL_BYTES], sample->bytes, relaxed);
    count_as_live(sample);
}

struct sample *wr_profile_find(const void *block)
{
    uint64_t hash = scramble((uintptr_t)block);
    shared_word *link = &wr_samples.roots[hash % TRIE_ROOTS];
    for (uint64_t path = hash / TRIE_ROOTS;; path /= TRIE_BRANCHES) {
        /* Acquire: pairs with the CAS on the link in claim_node(). */
        struct sample *node = (struct sample *)shared_load(link, acquire);
        if (!node) return NULL;
        if (shared_load(&node->key, relaxed) == (uintptr_t)block) return node;
        link = &node->branches[path % TRIE_BRANCHES];
    }
}

void wr_profile_copy(const struct sample *original, void *copy)
{
    struct sample *sample = claim_sample(copy, original->stack);
    if (!sample) return;
    sample->bytes = original->bytes;
    sample->parts = original->parts;
    sample->session = original->session;
    count_as_live(sample);
}

struct sample *wr_profile_detach(void *block)
{
    struct sample *sample = wr_profile_find(block);
    if (sample) shared_store(&sample->key, SAMPLE_DETACHED, relaxed);
    return sample;
}

void wr_profile_reattach(struct sample *sample, void *block)
{
    if (sample) shared_store(&sample->key, (uintptr_t)block, relaxed);
}

void wr_profile_discard(struct sample *sample)
{
    if (!sample) return;
    shared_sub(&sample->stack->tallies[LIVE_PARTS], sample->parts, relaxed);
    shared_sub(&sample->stack->tallies[LIVE_BYTES], sample->bytes, relaxed);
    /* Release: the reads above come before the writes of the next owner, in claim_node(). */
    shared_store(&sample->key, SAMPLE_VACANT, release);
}

void wr_profile_forget(void *block)
{
    wr_profile_discard(wr_profile_detach(block));
}

/* The depth is that of the trie. */
static void forget_below(const shared_word *links, size_t count, uint32_t heap_key)
{
    for (size_t i = 0; i < count; i++) {
        /* Acquire: pairs with the CAS on the link in claim_node(). */
        struct sample *node = (struct sample *)shared_load(&links[i], acquire);
        if (!node) continue;
        void *block = (void *)shared_load(&node->key, relaxed);
        if ((uint32_t)deed_at(block) - heap_key < CLASS_COUNT) wr_profile_forget(block);
        forget_below(node->branches, TRIE_BRANCHES, heap_key);
    }
}

void wr_profile_forget_heap(uint32_t heap_key)
{
    forget_below(wr_samples.roots, TRIE_ROOTS, heap_key);
}

uint64_t wr_profile_lost_samples(void)
{
    return shared_load(&wr_samples.lost, relaxed);
}
