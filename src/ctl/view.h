/* One frame of weir-ctl top, on stdout. */
#pragma once

#include "ctl/trend.h"

struct view {
    size_t columns, rows;
    bool is_screen; /* it is drawn over the last one, and may use bold */
    bool has_unicode;
};

void view_draw(struct view view, const struct trend *trend);
