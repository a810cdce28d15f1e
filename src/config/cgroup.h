/* The memory limit of the process's control group, v1 or v2. */
#pragma once

#include "platform/base.h"

struct cgroup_memory {
    uint64_t limit;
    uint64_t usage; /* of the group that has that limit, less file cache that can be dropped */
    uint64_t lowest_limit; /* of all the groups; may be another's than `limit` */
};

/* Reads the files afresh, for the group and each of its ancestors, and reports the one with the
 * least room left. False if none has a limit. Does not allocate, lock or change errno, is no
 * cancellation point, and keeps no descriptor open. */
bool wr_cgroup_memory(struct cgroup_memory *memory);

/* The lowest of the limits alone; 0 for none. */
uint64_t wr_cgroup_lowest_limit(void);

/* For tests: a directory that stands in for "/". The string is not copied; NULL undoes it. */
void wr_cgroup_set_root(const char *directory);

/* For weir-ctl: another process's /proc/PID/cgroup, to go by instead. The string is not copied. */
void wr_cgroup_set_membership(const char *file);
