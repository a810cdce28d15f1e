/* Whether the dynamic linker will let a preloaded library serve a program's malloc. */
#pragma once

/* Looks `command` up as execvp() would, following "#!" lines. Returns why a preloaded allocator
 * would not serve it, as words that follow "it", or NULL if nothing is known to be in the way. */
const char *preload_obstacle(const char *command);
