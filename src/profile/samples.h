/* The records of profile/profile.c, which weir-ctl reads too. */
#pragma once

#include "profile/stacks.h"

/* VACANT -> a block     any thread, by CAS
 * a block <-> DETACHED  the block's owner
 * DETACHED -> VACANT    the block's owner */
enum { SAMPLE_VACANT = 0, SAMPLE_DETACHED = 1 };

struct sample {
    shared_word key;
    shared_word branches[TRIE_BRANCHES]; /* each set once */
    /* These belong to the block's owner, and change hands with the block. */
    struct call_stack *stack;
    uint64_t bytes;
    uint32_t parts;
    uint32_t session; /* the latest to have begun when the block was allocated */
};

/* Any thread. */
struct samples {
    shared_word roots[TRIE_ROOTS];
    shared_word lost;
    shared_word sessions; /* how many times weir-ctl has asked for sampling */
};

extern HIDDEN struct samples wr_samples;
