/* jemalloc's totals, worked out from weir's. */
#pragma once

#include "api/controls.h"

enum figure { ALLOCATED, ACTIVE, METADATA, RESIDENT, MAPPED, RETAINED, FIGURE_COUNT };

struct figures {
    size_t bytes[FIGURE_COUNT];
};

struct figures wr_figures_take(const struct controls *weir);
