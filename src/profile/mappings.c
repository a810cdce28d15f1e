#include "profile/mappings.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

/* Not /proc/self, which is empty once the first thread has exited. */
#define OWN_PROCESS "/proc/thread-self"

enum { SHORT_PATH_BYTES = 96 };

static const char *path_in(const char *process, const char *name, char path[SHORT_PATH_BYTES])
{
    (void)snprintf(path, SHORT_PATH_BYTES, "%s/%s", process ? process : OWN_PROCESS, name);
    return path;
}

bool wr_mappings_open(struct lines *lines, const char *process)
{
    char path[SHORT_PATH_BYTES];
    return wr_lines_open(lines, path_in(process, "maps", path));
}

static uint64_t take_hexadecimal(struct text *line, char separator)
{
    struct text digits = text_take_field(line, separator);
    uint64_t value = 0;
    for (size_t i = 0; i < digits.length; i++) {
        char digit = digits.start[i];
        value = value * 16 + (uint64_t)(digit <= '9' ? digit - '0' : digit - 'a' + 10);
    }
    return value;
}

/* A line is "start-end rwxp offset device inode   path". */
bool wr_mappings_next_of_all(struct lines *lines, struct mapping *mapping)
{
    for (struct text line; wr_lines_next(lines, &line);) {
        mapping->start = take_hexadecimal(&line, '-');
        mapping->end = take_hexadecimal(&line, ' ');
        struct text permissions = text_take_field(&line, ' ');
        mapping->offset = take_hexadecimal(&line, ' ');
        text_take_field(&line, ' ');
        mapping->is_executable = memchr(permissions.start, 'x', permissions.length);
        if (!text_take_integer(&line, &mapping->inode)) continue;
        while (line.length > 0 && line.start[0] == ' ') text_skip(&line, 1);
        memcpy(mapping->path, line.start, line.length);
        mapping->path[line.length] = '\0';
        return true;
    }
    return false;
}

bool wr_mappings_next(struct lines *lines, struct mapping *mapping)
{
    while (wr_mappings_next_of_all(lines, mapping))
        if (mapping->is_executable) return true;
    return false;
}

static struct image open_if_mapped(const char *path, const struct mapping *mapping)
{
    struct stat file;
    bool is_mapped =
        stat(path, &file) == 0 && S_ISREG(file.st_mode) && file.st_ino == mapping->inode;
    return is_mapped ? wr_image_open(path) : (struct image){0};
}

/* The first way is exact, but takes a privilege. The kernel shows a path as the reader would name
 * it if it can, as under a chroot, and otherwise from the root of the process's mounts. The
 * process may have put anything at that path. */
static NOINLINE struct image open_from_outside(const struct mapping *mapping, const char *process)
{
    char path[SHORT_PATH_BYTES + LINE_BYTES];
    (void)snprintf(path, sizeof path, "%s/map_files/%" PRIx64 "-%" PRIx64, process, mapping->start,
                   mapping->end);
    struct image image = wr_image_open(path);
    if (!image.bytes) image = open_if_mapped(mapping->path, mapping);
    (void)snprintf(path, sizeof path, "%s/root%s", process, mapping->path);
    return image.bytes ? image : open_if_mapped(path, mapping);
}

struct image wr_mapping_image(const struct mapping *mapping, const char *process)
{
    if (mapping->path[0] != '/') return (struct image){0};
    /* The path of a file that a deployment has replaced ends in " (deleted)", so the new file is
     * not mistaken for it. The program's own old file can still be reached. */
    struct image image =
        process ? open_from_outside(mapping, process) : wr_image_open(mapping->path);
    char path[SHORT_PATH_BYTES];
    return image.bytes ? image : open_if_mapped(path_in(process, "exe", path), mapping);
}
