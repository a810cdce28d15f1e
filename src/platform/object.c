#include "platform/object.h"

#include "platform/libc.h"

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

struct object wr_object_at(uintptr_t base, const Elf64_Dyn *dynamic)
{
    struct object object = {.base = base, .dynamic = dynamic};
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

static const char *soname_of(const struct object *object)
{
    const Elf64_Dyn *entry = find_entry(object, DT_SONAME);
    return entry ? object->strings + entry->d_un.d_val : "";
}

bool wr_object_is_named(const struct object *object, const char *soname)
{
    return strcmp(soname_of(object), soname) == 0;
}

bool wr_object_is_libc(const struct object *object)
{
    return libc_is(soname_of(object), object->base);
}

bool wr_object_is_part_of_libc(const struct object *object)
{
    return wr_object_is_libc(object) || libc_is_part(soname_of(object));
}

/* The list starts with the objects that came with the program. Those never leave it, and libc is
 * one of them, so the walk needs no lock. */
void *wr_libc_function(const char *name)
{
    if (!libc_debug()) return NULL;
    for (const struct link_map *map = libc_debug()->r_map; map; map = map->l_next) {
        struct object object = wr_object_at(map->l_addr, map->l_ld);
        if (wr_object_is_libc(&object)) return wr_object_symbol(&object, name);
    }
    return NULL;
}
