/* Only the dynamic linker knows its search paths, its cache and its hardware folders, so it is
 * asked, as ldd(1) asks it. It is weir-run's own, never one that the program names. */
#include "run/libraries.h"

#include "platform/libc.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <link.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static char *dynamic_linker(void)
{
    struct link_map *map;
    void *handle = dlopen(LIBC_LINKER, RTLD_LAZY | RTLD_NOLOAD);
    return handle && dlinfo(handle, RTLD_DI_LINKMAP, &map) == 0 ? map->l_name : NULL;
}

/* Returns the process, or 0. Its complaints are dropped: the real start will repeat them. */
static pid_t start_listing(char *program, int output)
{
    char *command[] = {dynamic_linker(), "--list", program, NULL};
    posix_spawn_file_actions_t actions;
    pid_t child;
    if (!command[0] || posix_spawn_file_actions_init(&actions)) return 0;
    bool failed = posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO) ||
                  posix_spawn_file_actions_adddup2(&actions, STDOUT_FILENO, STDERR_FILENO) ||
                  posix_spawn(&child, command[0], &actions, NULL, command, environ);
    posix_spawn_file_actions_destroy(&actions);
    return failed ? 0 : child;
}

/* A library's line is a tab, its name or path, and then where it was found and loaded. */
static bool names_jemalloc(const char *line)
{
    return line[0] == '\t' && (strstr(line, "\tlibjemalloc.so") || strstr(line, "/libjemalloc.so"));
}

static bool lists_jemalloc(FILE *listing)
{
    bool found = false;
    char *line = NULL;
    for (size_t capacity = 0; getline(&line, &capacity, listing) > 0;)
        found |= names_jemalloc(line);
    free(line);
    return found;
}

bool loads_jemalloc(const char *program)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0) return false;
    /* $ORIGIN is the folder of the file itself, not of a link to it. */
    char *path = realpath(program, NULL);
    pid_t child = path ? start_listing(path, ends[1]) : 0;
    free(path);
    close(ends[1]);
    FILE *listing = fdopen(ends[0], "r");
    bool found = listing && lists_jemalloc(listing);
    if (listing)
        fclose(listing);
    else
        close(ends[0]);
    if (child) waitpid(child, NULL, 0);
    return found;
}
