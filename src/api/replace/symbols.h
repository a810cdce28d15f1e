/* Finds symbols in the loaded objects. dlsym() reaches an RTLD_LOCAL object only through dlopen(),
 * which allocates, and these functions run when memory has run out.
 *
 * The last two hold the dynamic linker's list of objects for a moment, so no allocation that can
 * still succeed at once calls them, once weir's constructors have run. */
#pragma once

#include "platform/object.h"

#include <link.h>

struct object wr_object_of(const struct dl_phdr_info *info);

/* The loaded segment that holds `address`, or NULL if this object has none. */
const Elf64_Phdr *wr_segment_at(const struct dl_phdr_info *info, const void *address);

/* Whether `address` is in the executable itself. */
bool wr_is_in_program(const void *address);

/* Finds an object that defines `name`: the one that holds `caller`, or the nearest of those that it
 * needs, or else the first that was loaded. `caller` may be NULL. */
bool wr_object_defining(const char *name, const void *caller, struct object *object);

/* The definition of a glibc function that weir's own hides, or NULL. Programs that wrap dlsym()
 * often get RTLD_NEXT wrong, and would give weir its own function back. */
void *wr_next_definition(const char *name);
