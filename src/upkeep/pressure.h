/* The purge delay, shortened as the process's control group nears its memory limit. */
#pragma once

#include "platform/base.h"

/* Reads the control group's files again if they may matter. `grown`: the heap has just grown. */
void wr_pressure_update(bool grown);

uint64_t wr_pressure_delay_ms(void);
