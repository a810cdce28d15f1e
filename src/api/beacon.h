/* What weir-ctl needs to know of a process: where weir's variables are, and that their layout is
 * the one that it was built for. A note (platform/note.h) leads here. */
#pragma once

#include "cache/owner.h"
#include "cache/shelf.h"
#include "config/options.h"
#include "heap/watch.h"
#include "page/account.h"
#include "page/arena.h"
#include "page/giant.h"
#include "platform/process.h"
#include "profile/samples.h"
#include "remote/remote.h"
#include "span/home.h"
#include "stats/events.h"
#include "stats/heaps.h"
#include "upkeep/mailbox.h"

/* Every variable that a census reads must be here. */
/* clang-format off */
#define FOR_EACH_COUNTED(X)                                                                   \
    X(wr_options) X(wr_account) X(wr_arena_chunks) X(wr_address_root) X(wr_regions)           \
    X(wr_region_count) X(wr_giant) X(wr_class_map) X(wr_homes) X(wr_named) X(wr_deeds)        \
    X(wr_deed_root) X(wr_batches) X(wr_batch_blocks) X(wr_caches) X(wr_events)                \
    X(wr_diverted_bytes) X(wr_heaps_are_uncounted)
/* clang-format on */

#define FOR_EACH_SHOWN(X) \
    FOR_EACH_COUNTED(X) X(wr_mailbox) X(wr_watch_ends_ms) X(wr_samples) X(wr_newest_stack)

#define NUMBER_SHOWN(name) SHOWN_##name,
enum shown { FOR_EACH_SHOWN(NUMBER_SHOWN) SHOWN_COUNT };

struct beacon {
    uint64_t layout; /* first in every release; 0 until the rest is filled in */
    uintptr_t variables[SHOWN_COUNT];
    uintptr_t process_words[PROCESS_WORDS];
    uintptr_t program_code, weir_code; /* an address in each */
};

/* Releases are told apart by the note. This tells apart the builds in between. */
static inline uint64_t beacon_layout(void)
{
#define SIZE_SHOWN(name) sizeof name,
    static const size_t facts[] = {
        FOR_EACH_SHOWN(SIZE_SHOWN) sizeof(struct beacon),
        sizeof(struct region),
        offsetof(struct region, mapped),
        offsetof(struct region, granules),
        sizeof(struct run),
        sizeof(struct home),
        offsetof(struct home, kept),
        offsetof(struct home, flags),
        sizeof(struct batch),
        sizeof(struct shelf),
        sizeof(struct named),
        offsetof(struct named, limit),
        offsetof(struct named, name),
        sizeof(struct cache),
        offsetof(struct cache, state),
        offsetof(struct cache, shelves),
        offsetof(struct cache, base),
        offsetof(struct cache, homing),
        sizeof(struct sample),
        sizeof(struct call_stack),
        CACHE_BYTES,
        CLASS_COUNT,
        SHELF_COUNT,
        TILE_BYTES,
        MARK,
    };
    uint64_t layout = 0;
    for (size_t i = 0; i < COUNT_OF(facts); i++) layout = scramble(layout + facts[i]);
    return layout | 1;
}

/* A constructor. */
void wr_beacon_light(void);
