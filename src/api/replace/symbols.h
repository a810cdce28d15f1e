/* Finds symbols in the loaded objects. dlsym() reaches an RTLD_LOCAL object only through dlopen(),
 * which allocates, and these functions run when memory has run out.
 *
 * They hold the dynamic linker's list of objects for a moment, so no allocation that can still
 * succeed at once calls them, once weir's constructors have run. */
#pragma once

#include "platform/base.h"

#include <elf.h>

/* The program or one shared library. Tables that it lacks are NULL. */
struct object {
    uintptr_t base;
    const Elf64_Dyn *dynamic;
    const Elf64_Sym *symbols;
    const char *strings;
    const uint32_t *gnu_hash;
    const uint32_t *sysv_hash;
};

/* The address of the object's own definition of `name`, or NULL. */
void *wr_object_symbol(const struct object *object, const char *name);

/* Whether `address` is in the executable itself. This one takes no lock. */
bool wr_is_in_program(const void *address);

/* Finds an object that defines `name`: the one that holds `caller`, or the nearest of those that it
 * needs, or else the first that was loaded. `caller` may be NULL. */
bool wr_object_defining(const char *name, const void *caller, struct object *object);
