#include "ctl/trend.h"

#include "ctl/clock.h"
#include "ctl/mirror.h"
#include "ctl/proc.h"
#include "ctl/words.h"
#include "heap/named.h"
#include "platform/memory.h"
#include "stats/statistic.h"

#include <stdio.h>
#include <stdlib.h>

/* Last, so that only this file's own loads are of the target. */
#include "ctl/afar.h"

struct reading {
    struct census *census;
    struct holders classes, heaps;
};

static struct holder *add_holder(struct holders *holders, size_t id, const char *name)
{
    if (holders->count == holders->capacity) {
        holders->capacity = max_size(2 * holders->capacity, CENSUS_CLASSES);
        holders->all =
            checked_memory(reallocarray(holders->all, holders->capacity, sizeof *holders->all));
    }
    struct holder *holder = &holders->all[holders->count++];
    *holder = (struct holder){.id = id};
    (void)snprintf(holder->name, sizeof holder->name, "%s", name);
    clean_line(holder->name);
    return holder;
}

static void take_reading(void *context)
{
    struct reading *reading = context;
    reading->classes.count = reading->heaps.count = 0;
    wr_census_take(reading->census, CENSUS_BLOCKS);
    for (size_t id = 1; id < CENSUS_CLASSES; id++) {
        struct holder *holder = add_holder(&reading->classes, id, wr_class_name(id).text);
        holder->live_bytes = reading->census->classes[id].live_bytes;
        holder->detail = reading->census->classes[id].live_blocks;
    }
    for (struct listed_heap heap = {0};
         reading->heaps.count < MAX_NAMED_HEAPS && wr_heaps_next(&heap);) {
        struct holder *holder = add_holder(&reading->heaps, heap.id, heap.name);
        holder->serial = shared_load(&heap.record->state, relaxed) >> SERIAL_SHIFT;
        holder->live_bytes = wr_named_live_bytes(heap.record);
        holder->detail = shared_load(&heap.record->limit, relaxed);
    }
}

static int by_id(const void *one, const void *other)
{
    const struct holder *a = one, *b = other;
    return (a->id > b->id) - (a->id < b->id);
}

static int by_growth(const void *one, const void *other)
{
    const struct holder *a = one, *b = other;
    if (growth_of(a) != growth_of(b)) return growth_of(a) > growth_of(b) ? -1 : 1;
    if (a->live_bytes != b->live_bytes) return a->live_bytes > b->live_bytes ? -1 : 1;
    return by_id(one, other);
}

/* `fresh` is in the order of its ids. A heap that is new since the first reading has grown from 0.
 */
static void replace(struct holders *old, struct holders fresh, bool is_first)
{
    for (size_t i = 0; i < fresh.count && is_first; i++)
        fresh.all[i].first_live_bytes = fresh.all[i].live_bytes;
    for (size_t i = 0; i < old->count && fresh.count > 0; i++) {
        struct holder *same = bsearch(&old->all[i], fresh.all, fresh.count, sizeof *same, by_id);
        if (same && same->serial == old->all[i].serial)
            same->first_live_bytes = old->all[i].first_live_bytes;
    }
    if (fresh.count > 0) qsort(fresh.all, fresh.count, sizeof *fresh.all, by_growth);
    free(old->all);
    *old = fresh;
}

/* The file is "SIZE RESIDENT ...", in pages. */
static uint64_t resident_set_bytes(int pid)
{
    char text[128];
    proc_read(text, sizeof text, "/proc/%d/statm", proc_living_thread(pid));
    const char *second = strchr(text, ' ');
    return second ? strtoull(second, NULL, 10) * wr_os_page_size() : 0;
}

void trend_read(struct trend *trend)
{
    struct reading reading = {.census = &trend->census};
    enum status status = mirror_run(trend->target, take_reading, &reading);
    if (status) target_fail(trend->target, status);
    bool is_first = trend->readings == 0;
    replace(&trend->classes, reading.classes, is_first);
    replace(&trend->heaps, reading.heaps, is_first);

    uint64_t *values = trend->history[trend->readings++ % HISTORY];
    values[LIVE] = trend->census.live_bytes;
    values[CACHED] = trend->census.cached_bytes;
    values[DIRTY] = trend->census.dirty_bytes;
    values[CHARGED] = trend->census.held_bytes;
    values[RSS] = resident_set_bytes(trend->target->pid);
    trend->latest_ms = now_ms();
    if (!is_first) return;
    trend->first_ms = trend->latest_ms;
    memcpy(trend->first, values, sizeof trend->first);
}
