#include "run/obstacle.h"

#include "platform/base.h"

#include <elf.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/xattr.h>
#include <unistd.h>

#ifdef __x86_64__
#define OWN_MACHINE EM_X86_64
#else
#define OWN_MACHINE EM_AARCH64
#endif

/* The kernel's bounds on "#!": how many scripts may lead to a program, and the line's length. */
enum { SCRIPT_DEPTH = 5, SCRIPT_LINE_BYTES = 256 };

static bool is_program(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 && S_ISREG(status.st_mode) && access(path, X_OK) == 0;
}

static bool find_program(const char *command, char path[static PATH_MAX])
{
    if (strchr(command, '/'))
        return snprintf(path, PATH_MAX, "%s", command) < PATH_MAX && is_program(path);
    const char *variable = getenv("PATH");
    for (const char *folder = variable ? variable : "/bin:/usr/bin";; folder++) {
        int length = (int)strcspn(folder, ":");
        const char *slash = length ? "/" : "./";
        if (snprintf(path, PATH_MAX, "%.*s%s%s", length, folder, slash, command) < PATH_MAX &&
            is_program(path))
            return true;
        folder += length;
        if (!*folder) return false;
    }
}

/* The dynamic linker ignores a preload's path in a process that gains privileges as it starts. */
static const char *privilege_obstacle(const char *path)
{
    struct stat status;
    struct statvfs mount;
    if (stat(path, &status) != 0 || prctl(PR_GET_NO_NEW_PRIVS, 0, 0, 0, 0) == 1 ||
        (statvfs(path, &mount) == 0 && (mount.f_flag & ST_NOSUID)))
        return NULL;
    if ((status.st_mode & S_ISUID) && status.st_uid != getuid()) return "is setuid";
    if ((status.st_mode & S_ISGID) && (status.st_mode & S_IXGRP) && status.st_gid != getgid())
        return "is setgid";
    if (getuid() != 0 && getxattr(path, "security.capability", NULL, 0) > 0)
        return "has file capabilities";
    return NULL;
}

/* The file may be damaged, so all of it is read through here. */
static bool read_at(int file, uint64_t offset, void *target, size_t bytes)
{
    return pread(file, target, bytes, (off_t)offset) == (ssize_t)bytes;
}

static bool is_static(int file, const Elf64_Ehdr *header)
{
    Elf64_Phdr segment;
    for (size_t i = 0; i < header->e_phnum; i++) {
        if (!read_at(file, header->e_phoff + i * sizeof segment, &segment, sizeof segment) ||
            segment.p_type == PT_INTERP)
            return false;
    }
    return true;
}

static bool read_section(int file, const Elf64_Ehdr *header, size_t index, Elf64_Shdr *section)
{
    return index < header->e_shnum &&
           read_at(file, header->e_shoff + index * sizeof *section, section, sizeof *section);
}

/* The program comes before every preloaded library in the search for a symbol. */
static bool defines_malloc(int file, const Elf64_Ehdr *header)
{
    Elf64_Shdr symbols, names;
    size_t index = 0;
    do {
        if (!read_section(file, header, index++, &symbols)) return false;
    } while (symbols.sh_type != SHT_DYNSYM);
    if (!read_section(file, header, symbols.sh_link, &names)) return false;

    Elf64_Sym symbol;
    char name[sizeof "malloc"];
    for (uint64_t at = 0; at < symbols.sh_size; at += sizeof symbol) {
        if (!read_at(file, symbols.sh_offset + at, &symbol, sizeof symbol)) return false;
        if (symbol.st_shndx != SHN_UNDEF && ELF64_ST_TYPE(symbol.st_info) == STT_FUNC &&
            read_at(file, names.sh_offset + symbol.st_name, name, sizeof name) &&
            memcmp(name, "malloc", sizeof name) == 0)
            return true;
    }
    return false;
}

static const char *format_obstacle(int file, const char *path)
{
    Elf64_Ehdr header;
    if (!read_at(file, 0, &header, sizeof header) || memcmp(header.e_ident, ELFMAG, SELFMAG) != 0)
        return NULL;
    if (header.e_ident[EI_CLASS] != ELFCLASS64 || header.e_machine != OWN_MACHINE)
        return "is built for another architecture";
    /* The dynamic linker, run as a command, looks static but honours preloads. */
    if (strstr(path, "/ld-linux") || strstr(path, "/ld.so") || strstr(path, "/ld-musl"))
        return NULL;
    if (is_static(file, &header)) return "is statically linked";
    return defines_malloc(file, &header) ? "has a malloc of its own linked in" : NULL;
}

/* If `file` is a script, puts its interpreter in `path`. */
static bool read_interpreter(int file, char path[static PATH_MAX])
{
    char line[SCRIPT_LINE_BYTES + 1] = "";
    if (pread(file, line, SCRIPT_LINE_BYTES, 0) < 2 || line[0] != '#' || line[1] != '!')
        return false;
    const char *start = line + 2 + strspn(line + 2, " \t");
    (void)snprintf(path, PATH_MAX, "%.*s", (int)strcspn(start, " \t\n"), start);
    return true;
}

const char *preload_obstacle(const char *command, char path[static PATH_MAX])
{
    bool found = find_program(command, path);
    for (int depth = 0; found && depth <= SCRIPT_DEPTH && is_program(path); depth++) {
        /* A program can be executable and yet unreadable: then only its mode is known. */
        int file = open(path, O_RDONLY | O_CLOEXEC);
        if (file < 0) return privilege_obstacle(path);
        bool is_script = read_interpreter(file, path);
        const char *obstacle = is_script ? NULL : format_obstacle(file, path);
        close(file);
        if (!is_script) return obstacle ? obstacle : privilege_obstacle(path);
    }
    path[0] = '\0';
    return NULL;
}
