#include "profile/mappings.h"

#include <sys/stat.h>

/* Not /proc/self, which is empty once the first thread has exited. */
#define PROC "/proc/thread-self/"

bool wr_mappings_open(struct lines *lines)
{
    return wr_lines_open(lines, PROC "maps");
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
bool wr_mappings_next(struct lines *lines, struct mapping *mapping)
{
    for (struct text line; wr_lines_next(lines, &line);) {
        mapping->start = take_hexadecimal(&line, '-');
        mapping->end = take_hexadecimal(&line, ' ');
        struct text permissions = text_take_field(&line, ' ');
        mapping->offset = take_hexadecimal(&line, ' ');
        text_take_field(&line, ' ');
        if (!memchr(permissions.start, 'x', permissions.length) ||
            !text_take_integer(&line, &mapping->inode))
            continue;
        while (line.length > 0 && line.start[0] == ' ') text_skip(&line, 1);
        memcpy(mapping->path, line.start, line.length);
        mapping->path[line.length] = '\0';
        return true;
    }
    return false;
}

struct image wr_mapping_image(const struct mapping *mapping)
{
    if (mapping->path[0] != '/') return (struct image){0};
    /* The path of a file that a deployment has replaced ends in " (deleted)", so the new file is
     * not mistaken for it. The program's own old file can still be reached. */
    struct image image = wr_image_open(mapping->path);
    struct stat program;
    if (!image.bytes && stat(PROC "exe", &program) == 0 && program.st_ino == mapping->inode)
        image = wr_image_open(PROC "exe");
    return image;
}
