/* Whether the dynamic linker will let a preloaded library serve a program's malloc. */
#pragma once

#include <limits.h>

/* Looks `command` up as execvp() would, following "#!" lines. Returns why a preloaded allocator
 * would not serve it, as words that follow "it", or NULL if nothing is known to be in the way.
 * Then `path` is the file that the kernel will load, or empty if that is not known. */
const char *preload_obstacle(const char *command, char path[static PATH_MAX]);
