/* For a libc without _dl_find_object(): a table of the objects that can never be unloaded, made at
 * start-up. dl_iterate_phdr() knows the others too, but takes the dynamic linker's lock. */
#pragma once

#include "platform/libc.h"

/* Like _dl_find_object(), but knows only code, and fills in only `dlfo_eh_frame`. Wait-free. */
int wr_find_fixed_object(void *address, struct dl_find_object *result);
