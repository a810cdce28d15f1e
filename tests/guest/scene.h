/* A scene is a small program. It passes by returning. */
#pragma once

#include "support/libc_gaps.h"
#include "support/test.h"

#include <dirent.h>
#include <errno.h>

struct scene {
    const char *name;
    void (*play)(void);
};

#define SCENE(name)                                                                           \
    static void name(void);                                                                   \
    __attribute__((used, section("scenes"))) static const struct scene name##_entry = {#name, \
                                                                                       name}; \
    static void name(void)

/* Ends as soon as the condition holds, and fails only after a time that no load explains. */
#define EVENTUALLY(condition)                                    \
    for (int waited_ms = 0; !(condition); waited_ms += 5) {      \
        REQUIRE(waited_ms < 60000 && "never true: " #condition); \
        usleep(5000);                                            \
    }

static inline _Noreturn void skip_because(const char *call)
{
    (void)fprintf(stderr, "%s is not permitted here: %s\n", call, strerror(errno));
    _exit(77);
}

/* A chain of `total` bytes in blocks of `size`. */
static inline void *fill_blocks(size_t total, size_t size)
{
    void *head = NULL;
    for (size_t done = 0; done < total; done += size) {
        void **block = malloc(size);
        REQUIRE(block);
        memset(block, 1, size);
        *block = head;
        head = block;
    }
    return head;
}

static inline void free_blocks(void *head)
{
    for (void *next; head; head = next) {
        next = *(void **)head;
        free(head);
    }
}

static inline void burst(size_t total, size_t size)
{
    free_blocks(fill_blocks(total, size));
}

/* These two do not allocate, so they cannot be what makes memory go back. */
static inline size_t read_file(const char *path, char *text, size_t capacity)
{
    int file = open(path, O_RDONLY);
    ssize_t length = file < 0 ? 0 : read(file, text, capacity - 1);
    if (file >= 0) close(file);
    text[length > 0 ? length : 0] = '\0';
    return strlen(text);
}

static inline size_t resident_bytes(void)
{
    char text[256];
    REQUIRE(read_file("/proc/thread-self/statm", text, sizeof text));
    return strtoul(strchr(text, ' '), NULL, 10) * (size_t)getpagesize();
}

/* The scavenger's thread id, or 0. */
static inline pid_t scavenger(void)
{
    pid_t found = 0;
    DIR *tasks = opendir("/proc/self/task");
    REQUIRE(tasks);
    for (struct dirent *task; !found && (task = readdir(tasks));) {
        char path[300], name[32];
        (void)snprintf(path, sizeof path, "/proc/self/task/%s/comm", task->d_name);
        if (read_file(path, name, sizeof name) && strcmp(name, "weir-scavenger\n") == 0)
            found = (pid_t)strtol(task->d_name, NULL, 10);
    }
    closedir(tasks);
    return found;
}

static inline void *sleep_for_ever(void *unused)
{
    for (;;) pause();
    return unused;
}
