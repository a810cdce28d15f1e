#include "unwind/fixed_objects.h"

#include "platform/atomic.h"
#include "platform/object.h"

/* More than the largest programs start with. A stack ends at any further one. */
enum { MAX_OBJECTS = 512 };

/* The constructor writes each word once, perhaps while an earlier one's threads read. Relaxed: a
 * reader that misses a word sees 0, which means no object. */
static struct {
    shared_word start, bytes, index;
} objects[MAX_OBJECTS];

struct survey {
    size_t count;
    bool passed_libc; /* what comes before it came with the program */
    bool passed_fixed;
    struct {
        const char *file;
        uintptr_t base;
        const Elf64_Dyn *dynamic;
    } seen[MAX_OBJECTS];
};

static const char *file_of(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}

static bool needs(struct object object, const char *file)
{
    for (const Elf64_Dyn *entry = object.dynamic; entry && entry->d_tag != DT_NULL; entry++)
        if (entry->d_tag == DT_NEEDED &&
            strcmp(file_of(object.strings + entry->d_un.d_val), file) == 0)
            return true;
    return false;
}

/* Whether an object that has been seen needs this file, and no other has met that need. */
static bool is_awaited(const struct survey *survey, const char *file)
{
    bool needed = false;
    for (size_t i = 0; i < survey->count; i++) {
        if (strcmp(survey->seen[i].file, file) == 0) return false;
        needed = needed || needs(wr_object_at(survey->seen[i].base, survey->seen[i].dynamic), file);
    }
    return needed;
}

/* A plug-in may have been loaded by now, by an earlier constructor or together with weir. The
 * objects that came with the program are first in the list, each after one that needs it. */
static bool is_fixed(struct survey *survey, const struct dl_phdr_info *info,
                     const struct object *object)
{
    if (!LIBC_UNLOADS) return true;
    if (survey->passed_fixed) return false;
    /* The dynamic linker is listed by the path that started it, which nothing need ask for. */
    if (survey->passed_libc && libc_debug() && object->base == libc_debug()->r_ldbase) return true;
    /* The program has no name. In a namespace of dlmopen()'s, something else is first. */
    bool fixed = survey->count == 0    ? !*info->dlpi_name
                 : survey->passed_libc ? is_awaited(survey, file_of(info->dlpi_name))
                                       : libc_debug() != NULL;
    survey->passed_libc |= wr_object_is_libc(object);
    survey->passed_fixed = !fixed;
    return fixed;
}

static int note_object(struct dl_phdr_info *info, size_t size, void *argument)
{
    (void)size;
    struct survey *survey = argument;
    uintptr_t start = UINTPTR_MAX, end = 0, index = 0;
    const Elf64_Dyn *dynamic = NULL;
    for (size_t i = 0; i < info->dlpi_phnum; i++) {
        const Elf64_Phdr *segment = &info->dlpi_phdr[i];
        uintptr_t address = info->dlpi_addr + segment->p_vaddr;
        if (segment->p_type == PT_DYNAMIC) dynamic = (const Elf64_Dyn *)address;
        if (segment->p_type == PT_GNU_EH_FRAME) index = address;
        /* Code alone: another object may lie in the gap before the dynamic linker's data. */
        if (segment->p_type != PT_LOAD || !(segment->p_flags & PF_X)) continue;
        start = min_size(start, address);
        end = max_size(end, address + segment->p_memsz);
    }
    struct object object = wr_object_at(info->dlpi_addr, dynamic);
    bool holds_table = (uintptr_t)note_object >= start && (uintptr_t)note_object < end;
    if ((!is_fixed(survey, info, &object) && !holds_table) || start >= end) return false;

    size_t slot = survey->count++;
    survey->seen[slot].file = file_of(info->dlpi_name);
    survey->seen[slot].base = info->dlpi_addr;
    survey->seen[slot].dynamic = dynamic;
    shared_store(&objects[slot].index, index, relaxed);
    shared_store(&objects[slot].bytes, end - start, relaxed);
    shared_store(&objects[slot].start, start, relaxed);
    return survey->count == MAX_OBJECTS;
}

EARLY_CONSTRUCTOR static void note_objects(void)
{
    static struct survey survey; /* too large for the stack of a thread that calls dlopen() */
    if (!LIBC_FINDS_OBJECTS || WEIR_SEAM) dl_iterate_phdr(note_object, &survey);
}

int wr_find_fixed_object(void *address, struct dl_find_object *result)
{
    for (size_t i = 0; i < MAX_OBJECTS; i++) {
        uintptr_t start = shared_load(&objects[i].start, relaxed);
        if (!start) break;
        if ((uintptr_t)address - start >= shared_load(&objects[i].bytes, relaxed)) continue;
        result->dlfo_eh_frame = (void *)shared_load(&objects[i].index, relaxed);
        return 0;
    }
    return -1;
}
