#include "span/defrag.h"

#include "page/account.h"
#include "page/claim.h"
#include "span/home.h"
#include "span/supply.h"

/* A span is sparse if this share of it is free. Emptying a fuller one would copy more than three
 * bytes for each that it gains. */
enum { SPARSE_SHARE = 4 };

/* A search from the bottom may read a word for each tile of the heap. A small heap can always
 * afford that, and a larger one once in so many calls that each pays for a few tiles. */
enum { SMALL_HEAP_TILES = TUNED(2048, 8), TILES_PER_CALL = TUNED(64, 1) };

/* Few blocks are in a span that is fuller than so many others. */
enum { MAX_TOURED_SPANS = TUNED(64, 4) };

/* The default heap's hints, for each kind. Any thread; a lost race costs a search. */
static struct filling {
    /* Of the span that is being filled, and of one for the blocks whose own is fuller than that. */
    shared_word places[2];
    shared_word calls; /* since the last search from the bottom */
} fillings[KIND_COUNT];

/* One block's search. */
struct move {
    unsigned pool;
    size_t source;     /* the place of its span */
    size_t free_count; /* of that span */
    size_t target;     /* result: the place of the span that had a hole for it */
};

/* A block moves within its pool: a named heap's home, or else all the spans of its kind. */
static unsigned pool_of(unsigned home)
{
    return is_named_home(home) ? home : kind_of_home(home);
}

/* Places number the tiles in the order in which the page heap prefers them. */
static size_t place_of(struct span span)
{
    return span.region->number * REGION_TILES + span.tile;
}

static bool is_sparse(uint64_t state)
{
    size_t blocks = class_info_of(state_home(state))->span_blocks;
    return state_count(state) * SPARSE_SHARE >= blocks && state_count(state) < blocks;
}

/* For the holder there are at least so many; for others it is a guess. */
static size_t holes_in(struct span span, unsigned home, size_t free_count)
{
    size_t blocks = class_info_of(home)->span_blocks;
    size_t never_used = blocks - min_size(span_fresh_index(span), blocks);
    return free_count - min_size(free_count, never_used);
}

/* Those that a thread may fill without being the keeper. */
static size_t holes_for_others(struct span span, unsigned home, size_t free_count)
{
    size_t holes = holes_in(span, home, free_count);
    return holes - min_size(holes, !is_commons(home));
}

/* False if the block is well where it is. */
static bool plan(struct move *move, const void *block)
{
    struct span span = span_at(region_of(block), block);
    uint64_t state = span_state(span);
    *move = (struct move){.pool = pool_of(state_home(state)),
                          .source = place_of(span),
                          .free_count = state_count(state)};
    return is_sparse(state);
}

static bool is_better(const struct move *move, struct span span, unsigned home, size_t free_count)
{
    return free_count <= move->free_count && holes_for_others(span, home, free_count) > 0;
}

static void *take_hole(struct move *move, struct span span)
{
    uint64_t state = span_state(span);
    unsigned home = state_home(state);
    if (pool_of(home) != move->pool || place_of(span) == move->source ||
        !is_better(move, span, home, state_count(state)))
        return NULL;
    size_t free_count = wr_span_hold_at_home(span, home);
    if (free_count == 0) return NULL;
    void *hole = is_better(move, span, home, free_count) ? wr_span_take_hole(span, home) : NULL;
    wr_span_let_go(span, kind_of_home(home), hole != NULL);
    if (hole) move->target = place_of(span);
    return hole;
}

/* ---- The default heap ---- */

static void *search_granule(struct move *move, struct region *region, size_t granule)
{
    for (uint64_t used = ~granule_word(region, granule) & ALL_TILES; used; used &= used - 1) {
        size_t tile = granule * GRANULE_TILES + lowest_bit(used);
        /* The labels lie closer together than the states. */
        unsigned home = (unsigned)shared_load(&region->home[tile], relaxed);
        void *hole =
            pool_of(home) == move->pool ? take_hole(move, (struct span){region, tile}) : NULL;
        if (hole) return hole;
    }
    return NULL;
}

/* One lap of the heap, upwards from the granule of a place. */
static void *search(struct move *move, size_t start)
{
    uint64_t below_start = ((uint64_t)1 << start % REGION_TILES / GRANULE_TILES) - 1;
    for (size_t step = 0, count = region_count(); step <= count; step++) {
        struct region *region = region_at((start / REGION_TILES + step) % count);
        uint64_t granules = region ? shared_load(&region->mapped, relaxed) : 0;
        if (step == 0) granules &= ~below_start;
        if (step == count) granules &= below_start;
        for (; granules; granules &= granules - 1) {
            void *hole = search_granule(move, region, lowest_bit(granules));
            if (hole) return hole;
        }
    }
    return NULL;
}

/* A place that was never set may be in no region. */
static struct span span_in_place(size_t place)
{
    return (struct span){region_at(place / REGION_TILES), place % REGION_TILES};
}

static bool can_be_filled(struct span span, unsigned pool)
{
    uint64_t state = span.region ? span_state(span) : 0;
    return pool_of(state_home(state)) == pool &&
           holes_for_others(span, state_home(state), state_count(state)) > 0;
}

static void *take_lowest_hole(struct move *move)
{
    struct filling *filling = &fillings[move->pool];
    size_t calls = shared_add(&filling->calls, 1, relaxed), place = 0;
    shared_word *hint = NULL; /* the one to replace */
    for (size_t i = 0; i < COUNT_OF(filling->places); i++) {
        hint = &filling->places[i];
        place = shared_load(hint, relaxed);
        struct span span = span_in_place(place);
        if (!can_be_filled(span, move->pool)) break;
        void *hole = take_hole(move, span);
        if (hole) return hole;
    }

    bool from_bottom = account_held() / TILE_BYTES <= SMALL_HEAP_TILES + calls * TILES_PER_CALL;
    if (from_bottom)
        shared_store(&filling->calls, 0, relaxed);
    else if (place == move->source)
        return NULL;
    /* If no span is better, the block's own is the one to fill. */
    move->target = move->source;
    void *hole = search(move, from_bottom ? 0 : place);
    shared_store(hint, move->target, relaxed);
    return hole;
}

void *wr_defrag_take(const void *block)
{
    struct move move;
    /* A dissolved heap's span may not have come to the commons yet. */
    return plan(&move, block) && !is_named_home(move.pool) ? take_lowest_hole(&move) : NULL;
}

/* ---- Named heaps ---- */

/* A look along a home's stacks that pops nothing. If they change meanwhile it may pass spans over
 * or meet some twice. */
struct tour {
    unsigned home;
    size_t left; /* how many more spans it may give */
    size_t stacks_begun;
    uint64_t link;
};

static bool tour_next(struct tour *tour, struct span *span)
{
    const struct home *record = home_at(tour->home);
    const shared_word *tops[] = {record->kept, record->kept + 1, record->spare, record->spare + 1};
    if (tour->left == 0) return false;
    tour->left--;
    while (!span_linked_by(tour->link, span) || !span->region ||
           state_home(span_state(*span)) != tour->home) {
        if (tour->stacks_begun == COUNT_OF(tops)) return false;
        tour->link = shared_load(tops[tour->stacks_begun], relaxed);
        tour->stacks_begun++;
    }
    tour->link = shared_load(&span_run(*span)->link, relaxed);
    return true;
}

/* As the keeper, who may fill a span. The first that it pops may be the block's own. */
static void *take_hole_from_top(const struct move *move)
{
    struct span spans[2];
    size_t held = 0;
    void *hole = NULL;
    for (; !hole && held < COUNT_OF(spans); held++) {
        size_t free_count = wr_home_hold(move->pool, &spans[held]);
        if (free_count == 0) break;
        if (place_of(spans[held]) != move->source && free_count <= move->free_count &&
            holes_in(spans[held], move->pool, free_count) > 0)
            hole = wr_span_take_hole(spans[held], move->pool);
    }
    for (size_t taken = hole != NULL; held > 0; taken = 0)
        wr_span_let_go_as_keeper(spans[--held], move->pool, taken);
    return hole;
}

void *wr_defrag_take_named(const void *block)
{
    struct move move;
    if (!plan(&move, block)) return NULL;
    void *hole = take_hole_from_top(&move);
    struct tour tour = {.home = move.pool, .left = MAX_TOURED_SPANS};
    for (struct span span; !hole && tour_next(&tour, &span);) hole = take_hole(&move, span);
    return hole;
}

/* ---- Measuring ---- */

void wr_fragmentation_add(struct fragmentation *sum, struct span span, uint64_t state)
{
    unsigned home = state_home(state);
    if (is_sparse(state) && !is_named_home(home))
        sum->holes[kind_of_home(home)] += holes_for_others(span, home, state_count(state));
}

static uint64_t holes_in_named_home(unsigned home)
{
    uint64_t holes = 0, spans = shared_load(&home_at(home)->spans, relaxed);
    struct tour tour = {.home = home, .left = spans};
    for (struct span span; tour_next(&tour, &span);) {
        uint64_t state = span_state(span);
        if (state_home(state) == home && is_sparse(state))
            holes += holes_in(span, home, state_count(state));
    }
    return holes;
}

static uint64_t whole_spans_of(uint64_t holes, unsigned pool)
{
    const struct size_class *info = class_info_of(pool);
    return holes / info->span_blocks * info->span_tiles * TILE_BYTES;
}

uint64_t wr_fragmentation_bytes(const struct fragmentation *sum)
{
    uint64_t bytes = 0;
    for (unsigned kind = 1; kind < KIND_COUNT; kind++)
        bytes += whole_spans_of(sum->holes[kind], kind);
    for (size_t index = 0, count = table_count(&wr_homes); index < count; index++) {
        unsigned home = wr_home_numbered(index);
        /* The kind is checked for weir-ctl, which may be reading a damaged heap. */
        if (is_named_home(home) && is_span_kind(kind_of_home(home)))
            bytes += whole_spans_of(holes_in_named_home(home), home);
    }
    return bytes;
}
