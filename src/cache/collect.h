/* Taking the blocks out of other threads' caches. Lock-free on both sides: a collector skips a
 * cache that is in use, and an owner does without one that is being emptied. A stopped collector
 * pins the one cache that it was emptying. */
#pragma once

#include "platform/base.h"

/* Caches are visited in groups, with one membarrier for each group. */
enum { CACHES_PER_GROUP = TUNED(32, 2) };

struct collection {
    bool at_once;      /* take from every cache, not only those idle since the last visit */
    bool only_closed;  /* close none, but finish what another collector could not */
    uint32_t heap_key; /* unless 0, only the caches that have blocks of this named heap */
    size_t blocks;     /* result: how many went back to their spans */
    bool pending;      /* result: a later visit may get more */
};

size_t wr_cache_groups(void);
void wr_collect_group(size_t group, struct collection *collection);

/* Empties the calling thread's cache, which takes no barrier. */
void wr_collect_own(void);

/* True if, since it last asked, this thread has had to leave closed caches because it may not call
 * membarrier. The scavenger, which may make any system call, then empties them with
 * wr_collect_closed(). */
bool wr_collect_needs_help(void);
void wr_collect_closed(void);

/* Looks for caches whose threads are gone. */
void wr_collect_orphans(void);
