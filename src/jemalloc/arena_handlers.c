/* The names that count, create and destroy arenas. */
#include "jemalloc/arenas.h"
#include "jemalloc/handlers.h"

int wr_ctl_count_arenas(const struct call *call)
{
    unsigned count = (unsigned)wr_arena_bound();
    return call_give(call, &count, sizeof count);
}

int wr_ctl_create_arena(const struct call *call)
{
    const void *extent_hooks = NULL;
    int error = call_check_room(call, sizeof(unsigned));
    if (!error) error = call_take(call, &extent_hooks, sizeof extent_hooks);
    if (error) return error;
    /* Whoever brings hooks counts on memory of a special kind. */
    if (extent_hooks) return EFAULT;
    size_t index;
    if (!wr_arena_create(&index)) return EAGAIN;
    return call_give(call, &(unsigned){(unsigned)index}, sizeof(unsigned));
}

int wr_ctl_destroy_arena(const struct call *call)
{
    return wr_arena_destroy(call->index) ? 0 : EFAULT;
}
