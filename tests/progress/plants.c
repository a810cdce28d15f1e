/* The linker sends weir's calls of each __wrap_ function here. All of these bugs are harmless to a
 * thread that runs alone. */
#include "progress/plants.h"

#include "cache/owner.h"
#include "page/claim.h"
#include "page/page_heap.h"
#include "span/index.h"

#include <string.h>

enum bug { NONE, SPIN_LOCK, HOLD_WITHOUT_CAS, DROP_WITHOUT_LOOKING, CLAIM_UNCHECKED, MARK_IGNORED };

static enum bug planted;

bool plant(const char *name)
{
    static const char *const names[] = {
        [SPIN_LOCK] = "spin-lock",
        [HOLD_WITHOUT_CAS] = "hold-without-cas",
        [DROP_WITHOUT_LOOKING] = "drop-without-looking",
        [CLAIM_UNCHECKED] = "claim-unchecked",
        [MARK_IGNORED] = "mark-ignored",
    };
    for (size_t bug = SPIN_LOCK; bug < COUNT_OF(names); bug++)
        if (strcmp(name, names[bug]) == 0) planted = (enum bug)bug;
    return planted != NONE;
}

#define WRAP(function) __typeof(function) __real_##function, __wrap_##function

/* A correct lock, which only a stopped thread shows up. */
WRAP(wr_tiles_take);
bool __wrap_wr_tiles_take(size_t count, size_t alignment, enum tile_use use, struct tiles *tiles)
{
    static shared_word lock;
    while (planted == SPIN_LOCK && shared_swap(&lock, 1, acquire)) {
    }
    bool taken = __real_wr_tiles_take(count, alignment, use, tiles);
    if (planted == SPIN_LOCK) shared_store(&lock, 0, release);
    return taken;
}

WRAP(wr_span_hold_at_home);
size_t __wrap_wr_span_hold_at_home(struct span span, unsigned kind)
{
    if (planted != HOLD_WITHOUT_CAS) return __real_wr_span_hold_at_home(span, kind);
    uint64_t state = span_state(span);
    if (state_home(state) != kind || state_count(state) == 0 || state & SPAN_HELD) return 0;
    shared_store(&span_run(span)->state, state | SPAN_HELD, relaxed);
    return state_count(state);
}

/* Looks at the span before it clears the hint, and not after. */
WRAP(wr_index_drop);
void __wrap_wr_index_drop(struct span span, unsigned kind)
{
    if (planted != DROP_WITHOUT_LOOKING) {
        __real_wr_index_drop(span, kind);
        return;
    }
    uint64_t state = span_state(span);
    if (state_home(state) == kind && state_count(state) > 0) return;
    shared_and(&span.region->hints[kind].words[span.tile / 64], ~bit_range(span.tile % 64, 1),
               seq_cst);
}

/* Believes the search, even if the claim loses. */
WRAP(wr_claim);
bool __wrap_wr_claim(struct tiles tiles, enum tile_choice choice, struct claim *claim)
{
    return __real_wr_claim(tiles, choice, claim) ||
           (planted == CLAIM_UNCHECKED && choice == ONLY_DIRTY && tiles.count == 1);
}

/* Empties a cache whose owner is in a fast path. */
WRAP(wr_cache_is_marked);
bool __wrap_wr_cache_is_marked(const struct cache *cache)
{
    return planted != MARK_IGNORED && __real_wr_cache_is_marked(cache);
}
