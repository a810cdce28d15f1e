/* Which libraries a program will load as it starts. */
#pragma once

#include <stdbool.h>

/* Whether the file at `program` needs libjemalloc, itself or through another library, or has it
 * preloaded. Runs none of the program's code. */
bool loads_jemalloc(const char *program);
