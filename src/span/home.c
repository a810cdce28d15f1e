#include "span/home.h"

#include "page/account.h"

/* A home's `flags`. The kind and the owner are set once. */
enum { KIND_MASK = UINT8_MAX | NAMED_HOME, USE_SHIFT = 8, USE_MASK = 3 << USE_SHIFT };
enum { SIDE = 1 << 10, IS_DONOR = 1 << 11, OWNER_SHIFT = 32 };

/* The share of a span that must be free for its home to spare it, in eighths. */
static const unsigned spared_eighths[] = {[HOME_AWAKE] = 6, [HOME_ASLEEP] = 1, [HOME_VACANT] = 0};

/* Sorting visits all spans with room, so growth starts it only once this share has changed. */
enum { WORTHWHILE_SHARE = 32 };

/* About 50 microseconds of work. */
enum { SPANS_PER_SORT = TUNED(512, 2) };

/* Each try disposes of a span that turned out to be of no use. */
enum { MAX_ADOPTION_TRIES = 64 };

_Static_assert((size_t)MAX_REGIONS *REGION_TILES < (size_t)1 << SPAN_NUMBER_BITS,
               "a top has room for the number of any span");
_Static_assert(1 << (TABLE_INDEX_BITS + HOME_INDEX_SHIFT) <= NAMED_HOME,
               "a home's number has room for that flag");

struct table wr_homes = {.record_bytes = sizeof(struct home), .first_shift = 5};
struct donors wr_donors[LAST_HOMED_CLASS + 1];

/* Any thread. */
static struct {
    OWN_LINE shared_word homes;
} vacant;

static uint64_t flags_of(const struct home *record)
{
    return shared_load(&record->flags, relaxed);
}

static size_t side_of(uint64_t flags)
{
    return (flags & SIDE) != 0;
}

static unsigned name_of(size_t index, unsigned size_class)
{
    return (unsigned)(index + 1) << HOME_INDEX_SHIFT | size_class;
}

unsigned wr_home_open(unsigned kind, size_t owner)
{
    size_t index;
    if (!wr_account_append(&wr_homes, &index)) return kind_of_home(kind);
    if (is_named_home(kind)) shared_add(&vacant.homes, 1, relaxed); /* it is no thread's */
    unsigned home = name_of(index, kind);
    /* Release: pairs with the acquire in wr_home_numbered(), so the owner's record is mapped. */
    shared_store(&home_at(home)->flags, owner << OWNER_SHIFT | kind, release);
    return home;
}

size_t wr_homes_occupied(void)
{
    /* The count of vacant ones lags, and may be below 0 for a moment. */
    int64_t occupied = (int64_t)(table_count(&wr_homes) - shared_load(&vacant.homes, relaxed));
    return occupied > 0 ? (size_t)occupied : 0;
}

size_t wr_home_owner(unsigned home)
{
    return flags_of(home_at(home)) >> OWNER_SHIFT;
}

unsigned wr_home_numbered(size_t index)
{
    const struct home *record = table_at(&wr_homes, index);
    /* Acquire: pairs with the release in wr_home_open(). */
    unsigned kind = shared_load(&record->flags, acquire) & KIND_MASK;
    return kind ? name_of(index, kind) : 0;
}

/* ---- The stacks ----
 * A failed CAS means that another push or pop succeeded. ABA: a top counts its changes in 36 bits,
 * and a span's record can be read for ever. */

static uint64_t changed_top(uint64_t top, uint64_t link)
{
    const uint64_t mask = bit_range(0, SPAN_NUMBER_BITS);
    return (top | mask) + 1 + (link & mask);
}

static bool has_spans(const shared_word *stack)
{
    return shared_load(stack, seq_cst) & bit_range(0, SPAN_NUMBER_BITS);
}

static bool side_has_spans(const struct home *record, size_t side)
{
    return has_spans(&record->kept[side]) || has_spans(&record->spare[side]);
}

static bool is_all_free(unsigned home, uint64_t state)
{
    return state_count(state) == class_info_of(home)->span_blocks;
}

static void note_unsorted(struct home *record, size_t count)
{
    /* Release: pairs with the acquire in start_sorting(), which then finds the span pushed. */
    shared_add(&record->unsorted, count, release);
}

void wr_home_note_if_unused(uint64_t state)
{
    unsigned home = state_home(state);
    if (!is_commons(home) && !(state & SPAN_HELD) && is_all_free(home, state))
        note_unsorted(home_at(home), 1);
}

static void push(shared_word *stack, struct span span)
{
    uint64_t top = shared_load(stack, relaxed);
    /* Also a release: hands the span to the acquire in pop(). */
    do {
        shared_store(&span_run(span)->link, top, relaxed);
    } while (!shared_cas(stack, &top, changed_top(top, link_to(span)), seq_cst));
    wr_home_note_if_unused(shared_load(&span_run(span)->state, seq_cst));
}

/* With `only`, it pops that span or none. */
static bool pop(shared_word *stack, const struct span *only, struct span *span)
{
    /* Also an acquire, like the CAS: pairs with push(). */
    uint64_t top = shared_load(stack, seq_cst);
    while (span_linked_by(top, span) && (!only || link_to(*only) == link_to(*span))) {
        uint64_t below = shared_load(&span_run(*span)->link, relaxed);
        if (shared_cas(stack, &top, changed_top(top, below), acquire)) return true;
    }
    return false;
}

/* ---- Keeping ---- */

void wr_home_gains_span(unsigned home)
{
    if (!is_commons(home)) shared_add(&home_at(home)->spans, 1, relaxed);
}

void wr_home_loses_span(unsigned home)
{
    shared_sub(&home_at(home)->spans, 1, relaxed);
}

size_t wr_home_spans(unsigned home)
{
    return shared_load(&home_at(home)->spans, relaxed);
}

static bool end_if_unused(unsigned home, struct span span)
{
    if (!is_all_free(home, span_state(span)) || !wr_span_end_if_unused(span, home)) return false;
    wr_home_loses_span(home);
    return true;
}

void wr_home_keep(unsigned home, struct span span)
{
    struct home *record = home_at(home);
    if (!end_if_unused(home, span)) push(&record->kept[side_of(flags_of(record))], span);
}

static bool can_spare(unsigned home, uint64_t flags, size_t free_count)
{
    size_t eighths = is_named_home(home) ? 8 : spared_eighths[(flags & USE_MASK) >> USE_SHIFT];
    return free_count * 8 >= class_info_of(home)->span_blocks * eighths;
}

void wr_home_note_returned(struct span span, uint64_t state, size_t returned)
{
    unsigned home = state_home(state);
    struct home *record = home_at(home);
    uint64_t flags = flags_of(record);
    size_t count = state_count(state), before = count - returned;
    if (is_all_free(home, state)) {
        /* Blocks that are freed in order empty the span that was pushed last. */
        struct span popped;
        bool is_keeper = before == 0 || pop(&record->kept[side_of(flags)], &span, &popped);
        if (is_keeper && end_if_unused(home, span)) return;
        /* Whoever holds it may be moving a block in, and would leave it unoffered. */
        if (is_keeper) wr_home_keep(home, span);
        note_unsorted(record, 1);
        return;
    }
    if (before == 0) wr_home_keep(home, span);
    if (can_spare(home, flags, count) && (before == 0 || !can_spare(home, flags, before)))
        note_unsorted(record, 1);
}

static void offer(unsigned home)
{
    struct home *record = home_at(home);
    /* Also an acquire: pairs with withdraw_donor(), whose pop was the last use of the link. */
    if (is_named_home(home) || shared_load(&record->flags, seq_cst) & IS_DONOR ||
        shared_or(&record->flags, IS_DONOR, seq_cst) & IS_DONOR)
        return;
    stack_push(&wr_donors[kind_of_home(home)].homes, &wr_homes, (home >> HOME_INDEX_SHIFT) - 1,
               STACK_UNBOUNDED);
}

size_t wr_home_hold(unsigned home, struct span *span)
{
    struct home *record = home_at(home);
    size_t side = side_of(flags_of(record));
    shared_word *last = &record->spare[!side];
    shared_word *stacks[] = {&record->kept[side], &record->kept[!side], &record->spare[side], last};
    for (size_t i = 0; i < COUNT_OF(stacks); i++) {
        /* Each further turn passes over a span that another thread has held meanwhile. */
        while (pop(stacks[i], NULL, span)) {
            size_t free_count = wr_span_hold_at_home(*span, home);
            if (free_count) return free_count;
            /* A sweep has it. Out of the way, it hides none of the others. */
            push(last, *span);
            offer(home);
            if (stacks[i] == last) break;
        }
    }
    return 0;
}

/* ---- Sparing and adopting ---- */

static void withdraw_donor(unsigned size_class)
{
    size_t index = stack_pop(&wr_donors[size_class].homes, &wr_homes);
    if (index == STACK_NONE) return;
    struct home *record = table_at(&wr_homes, index);
    shared_and(&record->flags, ~(uint64_t)IS_DONOR, seq_cst);
    if (has_spans(&record->spare[0]) || has_spans(&record->spare[1]))
        offer(name_of(index, size_class));
}

static void move_held(struct span span, unsigned from_home, unsigned to_home)
{
    wr_span_move(span, from_home, to_home);
    wr_home_loses_span(from_home);
    wr_home_gains_span(to_home);
}

size_t wr_home_adopt(unsigned home, struct span *span)
{
    unsigned size_class = kind_of_home(home);
    /* A turn that is no try withdraws a donor, which only another thread can offer again. */
    for (int tries = 0; tries < MAX_ADOPTION_TRIES;) {
        /* Acquire: pairs with the release in stack_push(), so that the record is mapped. */
        size_t index = stack_index(shared_load(&wr_donors[size_class].homes.top, acquire));
        if (index == STACK_NONE) break;
        unsigned donor = name_of(index, size_class);
        struct home *record = home_at(donor);
        if (!pop(&record->spare[0], NULL, span) && !pop(&record->spare[1], NULL, span)) {
            withdraw_donor(size_class);
            continue;
        }
        tries++;
        /* The donor may have woken since it was sorted. */
        bool spared = can_spare(donor, flags_of(record), state_count(span_state(*span)));
        size_t free_count = spared ? wr_span_hold_at_home(*span, donor) : 0;
        if (free_count) {
            move_held(*span, donor, home);
            return free_count;
        }
        wr_home_keep(donor, *span);
        /* A sweep has it. The next sorting offers it again. */
        if (spared) note_unsorted(record, 1);
    }
    return 0;
}

size_t wr_home_seize(unsigned home, struct span *span)
{
    for (size_t index = 0, count = table_count(&wr_homes); index < count; index++) {
        unsigned other = wr_home_numbered(index);
        size_t free_count =
            (other & KIND_MASK) == kind_of_home(home) ? wr_home_hold(other, span) : 0;
        if (!free_count) continue;
        move_held(*span, other, home);
        return free_count;
    }
    return 0;
}

/* ---- Sorting ---- */

/* In these two loops a failed CAS means that another thread changed the flags, and the result
 * depends on the value alone. */
void wr_home_set_use(unsigned home, enum home_use use)
{
    struct home *record = home_at(home);
    uint64_t flags = flags_of(record), wanted = (uint64_t)use << USE_SHIFT;
    do {
        if ((flags & USE_MASK) == wanted) return;
    } while (!shared_cas(&record->flags, &flags, (flags & ~(uint64_t)USE_MASK) | wanted, relaxed));
    bool was_vacant = (flags & USE_MASK) >> USE_SHIFT == HOME_VACANT;
    if (was_vacant || use == HOME_VACANT) shared_add(&vacant.homes, was_vacant ? -1 : 1, relaxed);
    if (use != HOME_AWAKE) note_unsorted(record, shared_load(&record->spans, relaxed));
}

static void change_sides(struct home *record)
{
    uint64_t flags = flags_of(record);
    while (!shared_cas(&record->flags, &flags, flags ^ SIDE, relaxed)) {
    }
    /* A late push or another sorter may have left spans there, which this sorting will not see. */
    if (side_has_spans(record, !side_of(flags))) note_unsorted(record, 1);
}

static bool start_sorting(struct home *record, enum sorting sorting)
{
    uint64_t unsorted = shared_load(&record->unsorted, relaxed);
    if (unsorted == 0 || (sorting == SORT_IF_WORTHWHILE &&
                          unsorted * WORTHWHILE_SHARE < shared_load(&record->spans, relaxed)))
        return false;
    /* Acquire: pairs with note_unsorted(). The swap picks one of several threads. */
    if (shared_swap(&record->unsorted, 0, acquire)) change_sides(record);
    return true;
}

static void sort_span(unsigned home, struct span span)
{
    struct home *record = home_at(home);
    uint64_t flags = flags_of(record);
    if (!can_spare(home, flags, state_count(span_state(span)))) {
        wr_home_keep(home, span);
    } else if (!end_if_unused(home, span)) {
        push(&record->spare[side_of(flags)], span);
        offer(home);
    }
}

bool wr_home_sort(unsigned home, enum sorting sorting)
{
    struct home *record = home_at(home);
    bool may_start = sorting != SORT_NO_MORE;
    for (size_t left = SPANS_PER_SORT; left > 0; left--) {
        size_t old_side = !side_of(flags_of(record));
        struct span span;
        if (pop(&record->kept[old_side], NULL, &span) || pop(&record->spare[old_side], NULL, &span))
            sort_span(home, span);
        else if (may_start && start_sorting(record, sorting))
            may_start = false;
        else
            return false;
    }
    return true;
}

void wr_home_sort_all(unsigned home)
{
    while (wr_home_sort(home, SORT_NO_MORE)) {
    }
    for (enum sorting sorting = SORT_IF_CHANGED; wr_home_sort(home, sorting);)
        sorting = SORT_NO_MORE;
}

bool wr_home_is_unsorted(unsigned home)
{
    const struct home *record = home_at(home);
    return shared_load(&record->unsorted, relaxed) > 0 ||
           side_has_spans(record, !side_of(flags_of(record)));
}
