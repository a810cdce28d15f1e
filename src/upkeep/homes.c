#include "upkeep/homes.h"

#include "remote/remote.h"

/* Most need no more than a look. */
enum { HOMES_PER_GROUP = TUNED(32, 2) };

size_t wr_home_groups(void)
{
    return (table_count(&wr_homes) + HOMES_PER_GROUP - 1) / HOMES_PER_GROUP;
}

bool wr_homes_visit(size_t group, struct home_visit *visit)
{
    size_t end = min_size((group + 1) * HOMES_PER_GROUP, table_count(&wr_homes));
    for (size_t index = group * HOMES_PER_GROUP; index < end; index++) {
        unsigned home = wr_home_numbered(index);
        if (is_commons(home)) continue;
        visit->blocks += wr_remote_age(home, visit->epoch, &visit->pending);
        bool unfinished = wr_home_sort(home, visit->sorting);
        visit->pending |= wr_home_is_unsorted(home);
        if (unfinished) return true;
    }
    return false;
}

size_t wr_homes_empty(bool shortage)
{
    size_t blocks = 0;
    bool ignored = false;
    for (size_t index = 0, count = table_count(&wr_homes); index < count; index++) {
        unsigned home = wr_home_numbered(index);
        if (is_commons(home)) continue;
        blocks += wr_remote_age(home, UINT64_MAX, &ignored);
        if (shortage) wr_home_set_use(home, HOME_VACANT);
        /* What is under way, and then one whole sorting. */
        while (wr_home_sort(home, SORT_NO_MORE)) {
        }
        for (enum sorting sorting = SORT_IF_CHANGED; wr_home_sort(home, sorting);)
            sorting = SORT_NO_MORE;
    }
    return blocks;
}
