/* mallctl() and its two forms for MIBs. A MIB has a number for each part of a name: an arena's
 * index, or else the node's place among its siblings. Nothing here allocates or changes errno. */
#include "heap/companion.h"
#include "jemalloc/arenas.h"
#include "jemalloc/interface.h"
#include "jemalloc/names.h"
#include "platform/text.h"

/* A place in the tree. */
struct walk {
    const struct node *node;
    bool has_arena;
    size_t arena;
};

static bool expects_arena(const struct walk *walk)
{
    return walk->node->is_per_arena && !walk->has_arena;
}

/* The bound itself is an older way to say ALL_ARENAS, which Redis uses. */
static bool descend(struct walk *walk, size_t number)
{
    if (expects_arena(walk)) {
        walk->has_arena = true;
        walk->arena = number;
        return number <= wr_arena_bound() || number == ALL_ARENAS;
    }
    for (const struct node *child = walk->node->children; child && child->name; child++) {
        if (number-- > 0) continue;
        walk->node = child;
        return true;
    }
    return false;
}

static bool number_of(const struct walk *walk, struct text part, uint64_t *number)
{
    if (expects_arena(walk)) return text_take_integer(&part, number) && part.length == 0;
    const struct node *children = walk->node->children;
    for (*number = 0; children && children[*number].name; ++*number)
        if (text_equals(part, children[*number].name)) return true;
    return false;
}

/* Translates at most `*depth` parts, and says how many. With `whole`, there must be no more. */
static int translate(const char *name, size_t *mib, size_t *depth, bool whole)
{
    struct walk walk = {.node = &wr_root};
    struct text rest = text_of(name);
    size_t count = 0;
    bool more = true;
    for (; more && count < *depth; count++) {
        struct text part = text_take_field(&rest, '.');
        more = part.start[part.length] == '.';
        uint64_t number;
        if (!number_of(&walk, part, &number) || !descend(&walk, number)) return ENOENT;
        mib[count] = number;
    }
    *depth = count;
    return more && whole ? ENOENT : 0;
}

static int perform(const size_t *mib, size_t depth, struct call call)
{
    struct walk walk = {.node = &wr_root};
    for (size_t i = 0; i < depth; i++)
        if (!descend(&walk, mib[i])) return ENOENT;
    if (!walk.node->handler) return ENOENT;
    int error = call_check_access(&call, walk.node->access);
    if (error) return error;

    int saved_errno = errno;
    call.index = walk.has_arena ? walk.arena : walk.node->index;
    call.weir = weir_private_controls(COMPANION_VERSION);
    error = call.weir ? walk.node->handler(&call) : EFAULT;
    errno = saved_errno;
    return error;
}

int mallctl(const char *name, void *old, size_t *old_size, void *new, size_t new_size)
{
    size_t mib[MAX_DEPTH], depth = MAX_DEPTH;
    if (!name || translate(name, mib, &depth, true)) return ENOENT;
    return perform(mib, depth, (struct call){NULL, 0, old, old_size, new, new_size});
}

int mallctlnametomib(const char *name, size_t *mib, size_t *depth)
{
    if (!mib || !depth) return EINVAL;
    return name ? translate(name, mib, depth, false) : ENOENT;
}

int mallctlbymib(const size_t *mib, size_t depth, void *old, size_t *old_size, void *new,
                 size_t new_size)
{
    if (!mib) return ENOENT;
    return perform(mib, depth, (struct call){NULL, 0, old, old_size, new, new_size});
}
