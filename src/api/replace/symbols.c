#include "api/replace/symbols.h"

#include <sys/auxv.h>

/* A plugin needs libc++, which needs libc++abi; one more for a library in between. */
enum { MAX_DEPENDENCY_DEPTH = 3 };

struct object wr_object_of(const struct dl_phdr_info *info)
{
    const Elf64_Dyn *dynamic = NULL;
    for (size_t i = 0; i < info->dlpi_phnum; i++)
        if (info->dlpi_phdr[i].p_type == PT_DYNAMIC)
            dynamic = (const Elf64_Dyn *)(info->dlpi_addr + info->dlpi_phdr[i].p_vaddr);
    return wr_object_at(info->dlpi_addr, dynamic);
}

/* One of the first three members is set. */
struct query {
    const void *address;
    const char *soname;
    const char *symbol;
    struct object *found;
};

const Elf64_Phdr *wr_segment_at(const struct dl_phdr_info *info, const void *address)
{
    for (size_t i = 0; i < info->dlpi_phnum; i++) {
        const Elf64_Phdr *segment = &info->dlpi_phdr[i];
        uintptr_t offset = (uintptr_t)address - (info->dlpi_addr + segment->p_vaddr);
        if (segment->p_type == PT_LOAD && offset < segment->p_memsz) return segment;
    }
    return NULL;
}

bool wr_is_in_program(const void *address)
{
    struct dl_phdr_info program = {.dlpi_phdr = (const Elf64_Phdr *)getauxval(AT_PHDR),
                                   .dlpi_phnum = (Elf64_Half)getauxval(AT_PHNUM)};
    for (size_t i = 0; i < program.dlpi_phnum; i++)
        if (program.dlpi_phdr[i].p_type == PT_PHDR)
            program.dlpi_addr = (uintptr_t)program.dlpi_phdr - program.dlpi_phdr[i].p_vaddr;
    return wr_segment_at(&program, address) != NULL;
}

static int matches(struct dl_phdr_info *info, size_t size, void *argument)
{
    (void)size;
    const struct query *query = argument;
    struct object *object = query->found;
    *object = wr_object_of(info);
    if (query->address) return wr_segment_at(info, query->address) != NULL;
    if (query->symbol) return wr_object_symbol(object, query->symbol) != NULL;
    return wr_object_is_named(object, query->soname);
}

static bool find(struct query query)
{
    return dl_iterate_phdr(matches, &query) != 0;
}

/* Looks only at the objects exactly `depth` steps from `from`. */
static bool search_needed(const struct object *from, int depth, const char *name,
                          struct object *found)
{
    if (depth == 0) {
        *found = *from;
        return wr_object_symbol(from, name) != NULL;
    }
    for (const Elf64_Dyn *entry = from->dynamic; entry && entry->d_tag != DT_NULL; entry++) {
        struct object needed;
        if (entry->d_tag == DT_NEEDED &&
            find((struct query){.soname = from->strings + entry->d_un.d_val, .found = &needed}) &&
            search_needed(&needed, depth - 1, name, found))
            return true;
    }
    return false;
}

bool wr_object_defining(const char *name, const void *caller, struct object *object)
{
    struct object home;
    if (caller && find((struct query){.address = caller, .found = &home})) {
        for (int depth = 0; depth <= MAX_DEPENDENCY_DEPTH; depth++)
            if (search_needed(&home, depth, name, object)) return true;
    }
    return find((struct query){.symbol = name, .found = object});
}

struct succession {
    const char *name;
    bool passed_weir;
    void *found;
};

/* A weir that was itself loaded as a plug-in comes after libc, and the search ends there. */
static int defines_next(struct dl_phdr_info *info, size_t size, void *argument)
{
    (void)size;
    struct succession *search = argument;
    struct object object = wr_object_of(info);
    if (search->passed_weir || wr_object_is_part_of_libc(&object))
        search->found = wr_object_symbol(&object, search->name);
    if (wr_segment_at(info, (void *)defines_next)) search->passed_weir = true;
    return search->found != NULL;
}

void *wr_next_definition(const char *name)
{
    struct succession search = {.name = name};
    dl_iterate_phdr(defines_next, &search);
    return search.found;
}
