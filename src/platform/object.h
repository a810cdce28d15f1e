/* The dynamic symbols of a loaded ELF object. Nothing here locks, allocates or enters the dynamic
 * linker. */
#pragma once

#include "platform/base.h"

#include <elf.h>

/* The program or one shared library. Tables that it lacks are NULL. */
struct object {
    uintptr_t base;
    const Elf64_Dyn *dynamic;
    const Elf64_Sym *symbols;
    const char *strings;
    const Elf64_Rela *calls; /* the relocations of the PLT */
    const uint32_t *gnu_hash;
    const uint32_t *sysv_hash;
};

/* `dynamic` may be NULL. */
struct object wr_object_at(uintptr_t base, const Elf64_Dyn *dynamic);
bool wr_object_is_named(const struct object *object, const char *soname);

/* The first is true of the object that has malloc, the second also of libdl and libpthread. */
bool wr_object_is_libc(const struct object *object);
bool wr_object_is_part_of_libc(const struct object *object);

/* The object's own definition of `name`, and its address; or NULL. */
const Elf64_Sym *wr_object_entry(const struct object *object, const char *name);
void *wr_object_symbol(const struct object *object, const char *name);

/* libc's own definition of a plain function, whoever has wrapped it. NULL in a static program. */
void *wr_libc_function(const char *name);
