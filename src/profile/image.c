#include "profile/image.h"

#include "platform/memory.h"

#include <elf.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

struct image wr_image_open(const char *path)
{
    struct image image = {0};
    int flags = O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY;
    int descriptor = SEAM_FAILS("openat") ? -1 : (int)syscall(SYS_openat, AT_FDCWD, path, flags);
    if (descriptor < 0) return image;
    struct stat status;
    if (fstat(descriptor, &status) == 0 && S_ISREG(status.st_mode) && !SEAM_FAILS("mmap")) {
        void *bytes = mmap(NULL, (size_t)status.st_size, PROT_READ, MAP_PRIVATE, descriptor, 0);
        if (bytes != MAP_FAILED) image = (struct image){bytes, (size_t)status.st_size};
    }
    syscall(SYS_close, descriptor);
    return image;
}

void wr_image_close(struct image image)
{
    if (image.bytes) wr_os_unmap((void *)image.bytes, image.size);
}

/* NULL unless the range is within the file and aligned. */
static const void *part(struct image image, uint64_t offset, uint64_t bytes, size_t alignment)
{
    bool valid = offset < image.size && bytes <= image.size - offset && offset % alignment == 0;
    return valid ? image.bytes + offset : NULL;
}

#define ARRAY_AT(image, type, offset, count) \
    ((const type *)part(image, offset, (count) * sizeof(type), alignof(type)))

static const Elf64_Ehdr *header_of(struct image image)
{
    const Elf64_Ehdr *header = ARRAY_AT(image, Elf64_Ehdr, 0, 1);
    bool valid = header && memcmp(header->e_ident, ELFMAG, SELFMAG) == 0 &&
                 header->e_ident[EI_CLASS] == ELFCLASS64;
    return valid ? header : NULL;
}

/* These two return NULL past the last. */
static const Elf64_Phdr *segment_at(struct image image, size_t index)
{
    const Elf64_Ehdr *header = header_of(image);
    if (!header || index >= header->e_phnum) return NULL;
    return ARRAY_AT(image, Elf64_Phdr, header->e_phoff + index * sizeof(Elf64_Phdr), 1);
}

static const Elf64_Shdr *section_at(struct image image, size_t index)
{
    const Elf64_Ehdr *header = header_of(image);
    if (!header || index >= header->e_shnum) return NULL;
    return ARRAY_AT(image, Elf64_Shdr, header->e_shoff + index * sizeof(Elf64_Shdr), 1);
}

struct text wr_image_build_id(struct image image)
{
    const Elf64_Phdr *segment;
    for (size_t i = 0; (segment = segment_at(image, i)); i++) {
        if (segment->p_type != PT_NOTE) continue;
        size_t unit = segment->p_align == 8 ? 8 : 4;
        for (uint64_t at = segment->p_offset; at - segment->p_offset < segment->p_filesz;) {
            const Elf64_Nhdr *note = ARRAY_AT(image, Elf64_Nhdr, at, 1);
            if (!note) break;
            uint64_t value_at = round_up(at + sizeof *note + note->n_namesz, unit);
            const char *value = ARRAY_AT(image, char, value_at, note->n_descsz);
            if (value && note->n_type == NT_GNU_BUILD_ID && note->n_namesz == sizeof ELF_NOTE_GNU &&
                memcmp(note + 1, ELF_NOTE_GNU, sizeof ELF_NOTE_GNU) == 0)
                return (struct text){value, note->n_descsz};
            at = round_up(value_at + note->n_descsz, unit);
        }
    }
    return text_of("");
}

uintptr_t wr_image_address(struct image image, uint64_t offset)
{
    const Elf64_Phdr *segment;
    for (size_t i = 0; (segment = segment_at(image, i)); i++)
        if (segment->p_type == PT_LOAD && offset - segment->p_offset < segment->p_filesz)
            return segment->p_vaddr + (offset - segment->p_offset);
    return offset;
}

uint64_t wr_image_padding(struct image image, uint64_t offset, uint64_t bytes)
{
    const Elf64_Phdr *segment;
    for (size_t i = 0; (segment = segment_at(image, i)); i++)
        if (segment->p_type == PT_LOAD && segment->p_flags & PF_X &&
            segment->p_offset - offset < min_size(bytes, wr_os_page_size()))
            return segment->p_offset - offset;
    return 0;
}

/* Of a function's aliases, the one that programs call has the fewest underscores in front. */
static bool is_better_name(const char *name, const char *other)
{
    return *name && (!other || strspn(name, "_") < strspn(other, "_"));
}

static void name_from(struct image image, const Elf64_Shdr *table, uintptr_t bias,
                      const struct locations *locations)
{
    size_t count = table->sh_size / sizeof(Elf64_Sym);
    const Elf64_Sym *symbols = ARRAY_AT(image, Elf64_Sym, table->sh_offset, count);
    const Elf64_Shdr *strings = section_at(image, table->sh_link);
    if (!symbols || !strings || strings->sh_size == 0) return;
    const char *names = ARRAY_AT(image, char, strings->sh_offset, strings->sh_size);
    if (!names || names[strings->sh_size - 1] != '\0') return;

    for (const Elf64_Sym *symbol = symbols; symbol < symbols + count; symbol++) {
        if (ELF64_ST_TYPE(symbol->st_info) != STT_FUNC || symbol->st_shndx == SHN_UNDEF ||
            symbol->st_name >= strings->sh_size)
            continue;
        const char *name = names + symbol->st_name;
        uintptr_t start = symbol->st_value + bias;
        for (size_t i = wr_locations_find(locations, start); i < locations->count; i++) {
            struct location *location = &locations->all[i];
            if (location->address - start >= symbol->st_size) break;
            if (is_better_name(name, location->function)) location->function = name;
        }
    }
}

void wr_image_name(struct image image, uintptr_t bias, const struct locations *locations)
{
    const Elf64_Shdr *section;
    for (size_t i = 0; (section = section_at(image, i)); i++)
        if (section->sh_type == SHT_SYMTAB || section->sh_type == SHT_DYNSYM)
            name_from(image, section, bias, locations);
}
