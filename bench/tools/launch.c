/* Runs a command with libraries preloaded, and writes down what it cost.
 *
 * The runner cannot fork the command itself: a process's peak RSS survives exec, so no figure could
 * be lower than the Python interpreter's.
 *
 * The command's output goes to the files `stdout` and `stderr` in DIRECTORY. `report` there gets
 * its process id on one line, and when it has ended, another with wall seconds, CPU seconds, peak
 * RSS in KiB and page faults. The exit status is as a shell's.
 *
 * If DIRECTORY has a link `group`, to a cgroup, the command runs in that group. */
#include "harness/support.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

static double seconds(struct timeval time)
{
    return (double)time.tv_sec + (double)time.tv_usec / 1e6;
}

static int create(int directory, const char *name)
{
    int file = openat(directory, name, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    if (file < 0) fail("cannot create a file in the directory");
    return file;
}

/* Before the clock starts, as moving a process can take milliseconds. */
static void join_group(int directory)
{
    int members = openat(directory, "group/cgroup.procs", O_WRONLY | O_CLOEXEC);
    if (members < 0 && errno == ENOENT) return;
    if (members < 0 || write(members, "0", 1) != 1) fail("cannot join the cgroup");
    close(members);
}

static _Noreturn void become(char **command, const char *preload, int directory)
{
    dup2(create(directory, "stdout"), STDOUT_FILENO);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (setenv("LD_PRELOAD", preload, 1) == 0) execvp(command[0], command);
    perror(command[0]);
    _exit(127);
}

int main(int argc, char **argv)
{
    if (argc < 5) fail("usage: launch DIRECTORY PRELOAD huge-pages|no-huge-pages COMMAND...");
    int directory = open(argv[1], O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int report = create(directory, "report");
    dup2(create(directory, "stderr"), STDERR_FILENO);
    if (strcmp(argv[3], "no-huge-pages") == 0 && prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0) != 0)
        fail("cannot turn huge pages off");
    prctl(PR_SET_PDEATHSIG, SIGKILL); /* no server outlives a runner that is killed */
    join_group(directory);

    uint64_t start = now_ns();
    pid_t child = fork();
    if (child < 0) fail("cannot fork");
    if (child == 0) become(argv + 4, argv[2], directory);
    dprintf(report, "%d\n", (int)child);

    int status = 0;
    struct rusage usage;
    while (wait4(child, &status, 0, &usage) < 0)
        if (errno != EINTR) fail("cannot wait for the command");
    dprintf(report, "%.6f %.6f %ld %ld\n", (double)(now_ns() - start) / 1e9,
            seconds(usage.ru_utime) + seconds(usage.ru_stime), usage.ru_maxrss,
            usage.ru_minflt + usage.ru_majflt);
    return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}
