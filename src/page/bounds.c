#include "page/bounds.h"

/* A node's children share two cache lines. Level 0 is in the regions' records. */
enum { FAN_SHIFT = TUNED(3, 1), FAN = 1 << FAN_SHIFT, TOP_LEVEL = 15 / FAN_SHIFT };
_Static_assert(MAX_REGIONS == 1 << (TOP_LEVEL * FAN_SHIFT), "the root covers every region");

/* A node is a generation and, in its low bits, a length or one of these. */
enum { TAGGED = 0xffe, UNKNOWN = 0xfff, GENERATION = 0x1000 };
_Static_assert((int)REGION_TILES < (int)TAGGED, "no search is stopped by a tag");

/* Any thread. A level of n nodes starts at n, so a small heap touches little. */
static OWN_LINE shared_word nodes[2 * MAX_REGIONS / FAN][2];

static shared_word *own_node(struct region *region, enum tile_choice choice)
{
    return &region->bounds[choice == ONLY_DIRTY];
}

static shared_word *inner_node(unsigned level, size_t index, enum tile_choice choice)
{
    return &nodes[(MAX_REGIONS >> level * FAN_SHIFT) + index][choice == ONLY_DIRTY];
}

static size_t bound_at(unsigned level, size_t index, enum tile_choice choice)
{
    struct region *region = level == 0 ? region_at(index) : NULL;
    if (level == 0 && !region) return 0;
    /* seq_cst: see the header. */
    return shared_load(region ? own_node(region, choice) : inner_node(level, index, choice),
                       seq_cst) &
           UNKNOWN;
}

static void raise_node(shared_word *node)
{
    if ((shared_load(node, seq_cst) & UNKNOWN) != UNKNOWN) shared_or(node, UNKNOWN, seq_cst);
}

/* It goes on past a node that is raised already, since whoever did that may have stopped there. */
void wr_bounds_raise(struct region *region, enum tile_choice choice)
{
    raise_node(own_node(region, choice));
    for (unsigned level = 1; level <= TOP_LEVEL; level++)
        raise_node(inner_node(level, region->number >> level * FAN_SHIFT, choice));
}

/* 0 if another thread got in the way. */
static uint64_t tag_node(shared_word *node)
{
    uint64_t word = shared_load(node, relaxed), tag = round_down(word, GENERATION) + GENERATION;
    return shared_cas(node, &word, tag | TAGGED, seq_cst) ? tag | TAGGED : 0;
}

static void lower_node(shared_word *node, uint64_t tag, size_t length)
{
    if (tag) shared_cas(node, &tag, round_down(tag, GENERATION) | length, relaxed);
}

uint64_t wr_bounds_tag(struct region *region, enum tile_choice choice)
{
    return tag_node(own_node(region, choice));
}

void wr_bounds_lower(struct region *region, enum tile_choice choice, uint64_t tag, size_t length)
{
    lower_node(own_node(region, choice), tag, length);
}

static void lower_to_children(unsigned level, size_t index, enum tile_choice choice)
{
    shared_word *node = inner_node(level, index, choice);
    uint64_t tag = tag_node(node);
    size_t longest = 0;
    for (size_t child = index * FAN; child < (index + 1) * FAN; child++)
        longest = max_size(longest, bound_at(level - 1, child, choice));
    lower_node(node, tag, min_size(longest, REGION_TILES));
}

struct region *wr_bounds_next(size_t from, size_t length, enum tile_choice choice)
{
    size_t count = region_count();
    unsigned top = count <= 1 ? 0 : highest_bit(count - 1) / FAN_SHIFT + 1;
    /* `from` only grows, and between two of its steps the walk only descends. */
    for (unsigned level = from == 0 ? top : 0;;) {
        if (from < count && bound_at(level, from >> level * FAN_SHIFT, choice) >= length) {
            if (level == 0) return region_at(from);
            level--;
            continue;
        }
        if (from < count) from += (size_t)1 << level * FAN_SHIFT;
        /* The nodes that end here had nothing more to offer. */
        while (level < top && (from >= count || (from >> level * FAN_SHIFT) % FAN == 0)) {
            level++;
            lower_to_children(level, (min_size(from, count) - 1) >> level * FAN_SHIFT, choice);
        }
        if (from >= count) return NULL;
    }
}
