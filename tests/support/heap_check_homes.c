/* The heap checker: homes, and their stacks of spans. */
#include "span/class_map.h"
#include "span/home.h"
#include "support/heap_census.h"

bool census_span_at_home(struct span span, struct census *census)
{
    const char *start = tile_address(span.region, span.tile);
    uint64_t state = span_state(span);
    unsigned home = state_home(state);
    REQUIRE(home_of_block(start) == home, "span %p is labelled with the wrong home", start);
    size_t size_class;
    if (class_map_get(start, &size_class) && size_class)
        REQUIRE(class_entry_of(start)->home_tag == tag_of_home(home),
                "span %p has the wrong tag in the class map", start);
    if (is_commons(home)) return true;
    size_t index = ((home & ~NAMED_HOME) >> HOME_INDEX_SHIFT) - 1;
    REQUIRE(index < table_count(&wr_homes) && wr_home_numbered(index) == home,
            "span %p is of the unknown home %#x", start, home);
    REQUIRE(state_count(state) < class_info_of(home)->span_blocks || wr_home_is_unsorted(home),
            "span %p is all free, but its home does not know", start);
    census->homed_spans++;
    census->named_spans += is_named_home(home);
    census->homed_spans_with_room += state_count(state) > 0;
    return true;
}

/* A span has one link, so one that is on a stack twice makes a circle or joins two stacks. Either
 * way more are met than there are. */
static bool check_stack(unsigned home, const shared_word *stack, size_t *left)
{
    struct span span;
    for (uint64_t link = stack->raw; span_linked_by(link, &span); link = span_run(span)->link.raw) {
        uint64_t state = span_state(span);
        REQUIRE(state_home(state) == home && state_count(state) > 0,
                "home %#x lists a span that is another's, or has no room", home);
        REQUIRE((*left)-- > 0, "the homes list a span twice");
    }
    return true;
}

static bool is_on_offer(unsigned home)
{
    const struct home *record = home_at(home);
    struct span span;
    if (!span_linked_by(record->spare[0].raw, &span) &&
        !span_linked_by(record->spare[1].raw, &span))
        return true;
    size_t index = stack_index(wr_donors[kind_of_home(home)].homes.top.raw);
    while (index != STACK_NONE && wr_home_numbered(index) != home)
        index = stack_next(&wr_homes, index);
    return index != STACK_NONE;
}

bool census_homes(struct census *census)
{
    size_t left = census->homed_spans_with_room, spans = 0;
    for (size_t index = 0; index < table_count(&wr_homes); index++) {
        unsigned home = wr_home_numbered(index);
        REQUIRE(!is_commons(home), "home %zu has no class", index);
        const struct home *record = home_at(home);
        for (size_t side = 0; side < 2; side++)
            if (!check_stack(home, &record->kept[side], &left) ||
                !check_stack(home, &record->spare[side], &left))
                return false;
        REQUIRE(is_named_home(home) || is_on_offer(home),
                "home %#x has spans to spare, but is no donor", home);
        spans += record->spans.raw;
        census->record_bytes += sizeof *record;
    }
    REQUIRE(left == 0, "%zu spans have room, but are on no stack of their homes", left);
    REQUIRE(spans == census->homed_spans, "the homes count %zu spans, but have %zu", spans,
            census->homed_spans);
    return true;
}
