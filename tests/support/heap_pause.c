/* Holding the scavenger still. With decay off it has nothing to do once its pass has ended, and a
 * scavenger that sleeps is between passes. */
#include "config/options.h"
#include "support/heap_check.h"
#include "support/libc_gaps.h"
#include "upkeep/decay.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static uint64_t saved_delay;

static bool is_at_work(int tasks, const char *thread)
{
    char path[300], status[128] = "";
    snprintf(path, sizeof path, "%s/stat", thread);
    int file = openat(tasks, path, O_RDONLY);
    if (file < 0) return false;
    const char *name_end = read(file, status, sizeof status - 1) > 0 ? strrchr(status, ')') : NULL;
    close(file);
    return name_end && name_end[2] != 'S' && name_end[2] != 'Z';
}

/* opendir() would allocate. */
static bool another_thread_is_at_work(void)
{
    int tasks = open("/proc/self/task", O_RDONLY | O_DIRECTORY);
    if (tasks < 0) {
        perror("heap_pause: /proc/self/task");
        abort();
    }
    alignas(struct dirent64) char entries[4096];
    bool found = false;
    for (ssize_t bytes;
         !found && (bytes = syscall(SYS_getdents64, tasks, entries, sizeof entries)) > 0;)
        for (const char *next = entries; !found && next < entries + bytes;) {
            const struct dirent64 *entry = (const struct dirent64 *)next;
            long thread = strtol(entry->d_name, NULL, 10);
            found = thread > 0 && thread != gettid() && is_at_work(tasks, entry->d_name);
            next += entry->d_reclen;
        }
    close(tasks);
    return found;
}

static void wait_for_sleep(void)
{
    while (another_thread_is_at_work()) usleep(500);
}

void heap_pause(void)
{
    saved_delay = wr_option_set(OPTION_PURGE_DELAY, PURGE_NEVER);
    wait_for_sleep();
    /* The scavenger would take up the steps that slow paths have left. */
    while (wr_decay_step()) {
    }
    wait_for_sleep();
}

void heap_resume(void)
{
    wr_option_set(OPTION_PURGE_DELAY, saved_delay);
}
