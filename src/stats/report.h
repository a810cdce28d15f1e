/* A census as text. Classes that hold nothing are left out. Nothing here allocates. */
#pragma once

#include "stats/census.h"

/* As weir_stats_format(), for a style that exists. */
size_t wr_report_format(const struct census *census, weir_stats_style style, char *buffer,
                        size_t capacity);

/* Takes a census and writes its table. */
void wr_report_print(int descriptor);
