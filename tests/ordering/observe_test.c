/* The profiler's arena and tries, and the census. */
#include "ordering/stage.h"
#include "page/address_map.h"
#include "page/arena.h"
#include "platform/hash.h"
#include "profile/profile.h"
#include "profile/stacks.h"
#include "span/named.h"
#include "stats/census.h"

#define BEFORE_THE_CAS_IN(name) BEFORE(.file = (name), .operation = "cas")

/* ---- The arena. The witness stands for the mapping of a chunk. ---- */

static void take_from_the_arena(void)
{
    EXPECT(wr_arena_take(1));
}

CASE(a_chunk_is_mapped_before_a_later_thread_uses_it)
{
    on(ANN, witness);
    on(ANN, take_from_the_arena);
    on(BOB, take_from_the_arena);
    on(BOB, witness);
}

CASE(a_chunk_is_mapped_before_the_loser_of_a_race_uses_it)
{
    on_until(BOB, take_from_the_arena, BEFORE_THE_CAS_IN("arena.c"));
    on(ANN, witness);
    on(ANN, take_from_the_arena);
    resume(BOB);
    on(BOB, witness);
}

/* ---- Call stacks ---- */

static void intern(void)
{
    static const uintptr_t frames[] = {1, 2};
    EXPECT(wr_call_stack_intern(frames, COUNT_OF(frames))->depth == COUNT_OF(frames));
}

static void read_the_newest(void)
{
    EXPECT(wr_call_stack_newest()->depth == 2);
}

CASE(a_listed_call_stack_is_whole)
{
    on(ANN, intern);
    on(BOB, read_the_newest);
}

CASE(a_call_stack_in_the_trie_is_whole)
{
    on(ANN, intern);
    on(BOB, intern);
}

CASE(a_call_stack_is_whole_for_the_loser_of_a_race)
{
    on_until(BOB, intern, BEFORE_THE_CAS_IN("stacks.c"));
    on(ANN, intern);
    resume(BOB);
}

/* ---- Samples. The blocks are only keys; the second one's path starts at the first one's node.
 * Where there is a witness, it stands for the key of a new node. ---- */

#define FIRST_BLOCK ((void *)4096)

static void *second_block(void)
{
    uintptr_t block = 2 * (uintptr_t)FIRST_BLOCK;
    while (scramble(block) % TRIE_ROOTS != scramble((uintptr_t)FIRST_BLOCK) % TRIE_ROOTS)
        block += 16;
    return (void *)block;
}

static void record_the_first(void)
{
    wr_profile_record(FIRST_BLOCK, 1);
}

static void record_the_second(void)
{
    wr_profile_record(second_block(), 1);
}

static void forget_the_first(void)
{
    wr_profile_forget(FIRST_BLOCK);
}

static void look_for_the_second(void)
{
    EXPECT(!wr_profile_detach(second_block()));
}

static void add_a_witnessed_node(void)
{
    on_until(ANN, record_the_first, BEFORE_THE_CAS_IN("profile.c"));
    on(ANN, witness);
    resume(ANN);
}

CASE(a_search_sees_the_nodes_that_it_passes)
{
    add_a_witnessed_node();
    on(BOB, look_for_the_second);
    on(BOB, witness);
}

static void forget_a_heap(void)
{
    wr_profile_forget_heap(KEY_STRIDE);
}

CASE(the_end_of_a_heap_sees_the_nodes_that_it_passes)
{
    add_a_witnessed_node();
    on(BOB, forget_a_heap);
    on(BOB, witness);
}

CASE(a_new_sample_sees_the_nodes_that_it_passes)
{
    /* After the search for a stale sample, which would see the node for it. */
    on_until(BOB, record_the_second, BEFORE("/profile.c", "load", .matches_to_skip = 1));
    add_a_witnessed_node();
    resume(BOB);
    on(BOB, witness);
}

CASE(a_new_sample_sees_the_node_that_beat_its_own)
{
    on_until(BOB, record_the_second, BEFORE_THE_CAS_IN("profile.c"));
    add_a_witnessed_node();
    resume(BOB);
    on(BOB, witness);
}

CASE(a_vacated_node_passes_to_the_next_sample)
{
    record_the_first();
    on(ANN, forget_the_first);
    on(BOB, record_the_second);
}

/* ---- The census. The witness stands for the mapping of a leaf. ---- */

static void prepare_a_leaf(void)
{
    EXPECT(wr_address_map_prepare((void *)GRANULE_BYTES, 1));
}

static void take_a_census(void)
{
    static struct census census;
    wr_census_take(&census, CENSUS_BLOCKS);
}

CASE(a_census_reads_only_leaves_that_are_mapped)
{
    on(ANN, witness);
    on(ANN, prepare_a_leaf);
    on(BOB, take_a_census);
    on(BOB, witness);
}
