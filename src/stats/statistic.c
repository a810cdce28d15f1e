#include "stats/statistic.h"

#include "platform/text.h"

#include <stdio.h>

#define GAUGE(name, depth, meaning)                                 \
    {                                                               \
#name, offsetof(struct census, name), depth, false, meaning \
    }
#define COUNTER(name, meaning)                                               \
    {                                                                        \
#name, offsetof(struct census, name), CENSUS_COUNTERS, true, meaning \
    }
#define OF_CLASS(name, depth, meaning)                                    \
    {                                                                     \
#name, offsetof(struct class_census, name), depth, false, meaning \
    }

const struct statistic wr_statistics[] = {
    GAUGE(live_bytes, CENSUS_BLOCKS, "In blocks that the program has"),
    GAUGE(cached_bytes, CENSUS_BLOCKS, "Free in thread caches and remote-free lists"),
    GAUGE(spare_bytes, CENSUS_BLOCKS, "Free in spans that are partly in use"),
    GAUGE(dirty_bytes, CENSUS_BLOCKS, "Free memory not yet given back to the kernel"),
    GAUGE(metadata_bytes, CENSUS_BLOCKS, "In the allocator's own records"),
    GAUGE(held_bytes, CENSUS_COUNTERS, "Live, cached, spare, dirty and metadata together"),
    GAUGE(peak_bytes, CENSUS_COUNTERS, "The most that was ever held"),
    GAUGE(limit_bytes, CENSUS_COUNTERS, "The most that may be held, or 0 for no limit"),
    GAUGE(resident_bytes, CENSUS_RESIDENT, "In physical memory"),
    GAUGE(mapped_bytes, CENSUS_BLOCKS, "Address space"),
    GAUGE(pending_bytes, CENSUS_COUNTERS, "Live, but retired and waiting for a grace period"),
    GAUGE(fragmented_bytes, CENSUS_BLOCKS, "Spare, but moving blocks would free it"),
    GAUGE(threads, CENSUS_COUNTERS, "Threads that have a cache"),
    COUNTER(purges, "Times that memory went back to the kernel"),
    COUNTER(purged_bytes, "Given back to the kernel"),
    COUNTER(handler_rounds, "Calls of the out-of-memory handler"),
    COUNTER(failures, "Allocations that failed for lack of memory"),
    {0},
};

const struct statistic wr_class_statistics[] = {
    OF_CLASS(live_blocks, CENSUS_BLOCKS, "Blocks that the program has"),
    OF_CLASS(live_bytes, CENSUS_BLOCKS, "In blocks that the program has"),
    OF_CLASS(cached_bytes, CENSUS_BLOCKS, "Free in thread caches and remote-free lists"),
    OF_CLASS(spare_bytes, CENSUS_BLOCKS, "Free in spans that are partly in use"),
    OF_CLASS(metadata_bytes, CENSUS_BLOCKS, "In the records that describe the memory"),
    OF_CLASS(resident_bytes, CENSUS_RESIDENT, "In physical memory"),
    OF_CLASS(mapped_bytes, CENSUS_BLOCKS, "Address space"),
    {0},
};

struct class_name wr_class_name(size_t size_class)
{
    if (size_class == CLASS_LARGE) return (struct class_name){"large"};
    if (size_class == CLASS_GIANT) return (struct class_name){"huge"};
    struct class_name name;
    (void)snprintf(name.text, sizeof name.text, "%u", (unsigned)wr_classes[size_class].bytes);
    return name;
}

/* 0 if there is none. */
static size_t class_named(struct text name)
{
    for (size_t size_class = 1; size_class < CENSUS_CLASSES; size_class++)
        if (text_equals(name, wr_class_name(size_class).text)) return size_class;
    return 0;
}

bool wr_statistic_read(const char *name, uint64_t *value)
{
    struct census census;
    const void *figures = &census;
    const struct statistic *statistic = wr_statistics;
    struct text rest = text_of(name);
    if (text_equals(text_take_field(&rest, '.'), "class")) {
        size_t size_class = class_named(text_take_field(&rest, '.'));
        if (size_class == 0) return false;
        figures = &census.classes[size_class];
        statistic = wr_class_statistics;
        name = rest.start;
    }
    while (statistic->name && strcmp(statistic->name, name) != 0) statistic++;
    if (!statistic->name) return false;
    wr_census_take(&census, statistic->depth);
    *value = statistic_value(statistic, figures);
    return true;
}
