/* The private link to libweir-jemalloc: what that offers and weir's API does not. Like
 * heap/companion.h, it may change in any release. */
#pragma once

#include "platform/base.h"

/* From one walk of the heap, with no system call. As in docs/metrics-and-profiles.md. */
struct totals {
    uint64_t live_bytes, dirty_bytes, metadata_bytes, held_bytes, mapped_bytes;
};

#define DELAY_NEVER UINT64_MAX

struct controls {
    struct totals (*totals)(void);

    /* WEIR_PURGE_DELAY, in milliseconds. The setter refuses what that variable would. */
    uint64_t (*delay)(void);
    bool (*set_delay)(uint64_t delay_ms);

    /* WEIR_BACKGROUND. Turning it off waits a bounded time for the scavenger to be gone. */
    bool (*background)(void);
    void (*set_background)(bool on);

    /* Whether the creation of a thread would start a scavenger that is overdue. */
    bool (*lacks_scavenger)(void);

    /* Purges what has been unused for the delay. */
    void (*decay)(void);

    void (*empty_own_cache)(void);

    /* As in heap/heap.h. Never for a block of whose size a mode may keep a record. */
    bool (*resize_in_place)(void *block, size_t size);

    /* To the file that WEIR_PROFILE names, or to `path` if that is not NULL. Returns 0, ENODATA if
     * the profiler is off, or the file's error. */
    int (*write_profile)(const char *path);
};

/* NULL unless `version` is the allocator's own COMPANION_VERSION. */
WEIR_API_ const struct controls *weir_private_controls(unsigned version);
