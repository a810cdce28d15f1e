#include "api/replace/symbols.h"

#include <gnu/lib-names.h>
#include <string.h>
#include <sys/auxv.h>

/* A plugin needs libc++, which needs libc++abi; one more for a library in between. */
enum { MAX_DEPENDENCY_DEPTH = 3 };

static const Elf64_Dyn *find_entry(const struct object *object, Elf64_Sxword tag)
{
    for (const Elf64_Dyn *entry = object->dynamic; entry && entry->d_tag != DT_NULL; entry++)
        if (entry->d_tag == tag) return entry;
    return NULL;
}

static const void *find_table(const struct object *object, Elf64_Sxword tag)
{
    const Elf64_Dyn *entry = find_entry(object, tag);
    if (!entry) return NULL;
    /* glibc has added the base already, unless the section is read-only, as in the vDSO. */
    uintptr_t address = entry->d_un.d_ptr;
    return (const void *)(address < object->base ? address + object->base : address);
}

struct object wr_object_of(const struct dl_phdr_info *info)
{
    struct object object = {.base = info->dlpi_addr};
    for (size_t i = 0; i < info->dlpi_phnum; i++)
        if (info->dlpi_phdr[i].p_type == PT_DYNAMIC)
            object.dynamic = (const Elf64_Dyn *)(object.base + info->dlpi_phdr[i].p_vaddr);
    object.symbols = find_table(&object, DT_SYMTAB);
    object.strings = find_table(&object, DT_STRTAB);
    object.calls = find_table(&object, DT_JMPREL);
    object.gnu_hash = find_table(&object, DT_GNU_HASH);
    object.sysv_hash = find_table(&object, DT_HASH);
    return object;
}

static const Elf64_Sym *entry_if_named(const struct object *object, uint32_t index,
                                       const char *name)
{
    const Elf64_Sym *symbol = &object->symbols[index];
    bool named =
        symbol->st_shndx != SHN_UNDEF && strcmp(object->strings + symbol->st_name, name) == 0;
    return named ? symbol : NULL;
}

/* The table is a header, a Bloom filter, the first symbol of each bucket, and each hashed symbol's
 * hash, whose lowest bit marks the end of its bucket. */
static const Elf64_Sym *search_gnu_hash(const struct object *object, const char *name)
{
    uint32_t bucket_count = object->gnu_hash[0];
    uint32_t first_hashed = object->gnu_hash[1];
    size_t filter_words = object->gnu_hash[2];
    const uint32_t *buckets = object->gnu_hash + 4 + 2 * filter_words;
    const uint32_t *hashes = buckets + bucket_count;

    uint32_t hash = 5381;
    for (const char *letter = name; *letter; letter++) hash = hash * 33 + (unsigned char)*letter;
    uint32_t index = bucket_count ? buckets[hash % bucket_count] : 0;
    if (index == 0) return NULL;
    for (;; index++) {
        const Elf64_Sym *symbol = entry_if_named(object, index, name);
        if (symbol || hashes[index - first_hashed] & 1) return symbol;
    }
}

const Elf64_Sym *wr_object_entry(const struct object *object, const char *name)
{
    if (!object->symbols || !object->strings) return NULL;
    if (object->gnu_hash) return search_gnu_hash(object, name);
    /* The old kind of table is too rare to search well. Its second word counts the symbols. */
    const Elf64_Sym *symbol = NULL;
    for (uint32_t i = 0; object->sysv_hash && i < object->sysv_hash[1] && !symbol; i++)
        symbol = entry_if_named(object, i, name);
    return symbol;
}

void *wr_object_symbol(const struct object *object, const char *name)
{
    const Elf64_Sym *symbol = wr_object_entry(object, name);
    return symbol ? (void *)(object->base + symbol->st_value) : NULL;
}

bool wr_object_is_named(const struct object *object, const char *soname)
{
    const Elf64_Dyn *entry = find_entry(object, DT_SONAME);
    return entry && strcmp(object->strings + entry->d_un.d_val, soname) == 0;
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

/* A weir that was itself loaded as a plug-in comes after glibc, and the search ends there. */
static int defines_next(struct dl_phdr_info *info, size_t size, void *argument)
{
    (void)size;
    struct succession *search = argument;
    struct object object = wr_object_of(info);
    if (search->passed_weir || wr_object_is_named(&object, LIBC_SO) ||
        wr_object_is_named(&object, LIBDL_SO))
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
