/* The call stacks that samples were taken from, each stored once and for ever. */
#pragma once

#include "platform/atomic.h"

enum {
    MAX_FRAMES = 64,
    /* The profiler's tables are tries over a hash: they grow a node at a time and never move. */
    TRIE_ROOTS = 256,
    TRIE_BRANCHES = 4,
    /* A sample stands for a fractional number of blocks, so they are counted in these parts. */
    PARTS_PER_BLOCK = 1024,
};

/* In the order of a profile's columns. */
enum tally { TOTAL_PARTS, TOTAL_BYTES, LIVE_PARTS, LIVE_BYTES, TALLIES };

struct call_stack {
    shared_word tallies[TALLIES];        /* added to by any thread */
    shared_word branches[TRIE_BRANCHES]; /* each set once */
    /* The rest is constant once the stack is published. */
    struct call_stack *older;
    uint64_t hash;
    size_t depth;
    uintptr_t frames[]; /* innermost first */
};

/* For wr_call_stack_newest(), and for weir-ctl. */
extern HIDDEN shared_word wr_newest_stack;

/* The record of these frames, made if there is none. NULL without memory. Lock-free. */
struct call_stack *wr_call_stack_intern(const uintptr_t *frames, size_t depth);

/* The head of a list, through `older`, of all the stacks so far. Some may have no samples. */
struct call_stack *wr_call_stack_newest(void);
