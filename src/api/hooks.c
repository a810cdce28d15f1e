#include "api/hooks.h"

#include "config/options.h"
#include "page/account.h"
#include "platform/libc.h"
#include "platform/message.h"
#include "platform/os.h"
#include "profile/profile_file.h"
#include "stats/events.h"
#include "stats/report.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

static void on_profile_signal(int number)
{
    (void)number;
    wr_profile_file_write_chosen();
}

/* A handler that the program installs later simply replaces this one. */
static void listen_for(int number)
{
    struct sigaction old, ours = {.sa_handler = on_profile_signal};
    ours.sa_flags = SA_RESTART | SA_ONSTACK;
    if (sigaction(number, NULL, &old) != 0 || old.sa_handler != SIG_DFL ||
        sigaction(number, &ours, NULL) != 0)
        wr_message("signal %d is in use or ignored, so it will not write a heap profile; "
                   "name another in WEIR_PROFILE_SIGNAL",
                   number);
}

/* Many command-line tools close stderr in an atexit() handler, before the table is due. A copy held
 * from the start would keep a daemon's pipe open, so it is made as exit() begins: the thread-local
 * destructors of the exiting thread run before any atexit() handler. */
static shared_word spare_stderr;

static void keep_stderr(void *unused)
{
    (void)unused;
    if (wr_os_is_confined()) return;
    int copy = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    if (copy >= 0) shared_store(&spare_stderr, (uint64_t)copy, relaxed);
}

/* A process can hold two copies of weir, one preloaded and one linked. The idle one must not take
 * the signal, print a table of zeros or overwrite the profile. */
static bool has_served(void)
{
    return shared_load(&wr_account.peak, relaxed) > 0 || wr_failures() > 0;
}

/* Defined only in the libraries that replace malloc. */
extern HIDDEN __attribute__((weak)) void *wr_own_malloc(size_t size);

/* Comparing addresses would not do: a program may wrap malloc and still be served from here. */
static bool receives_calls(void)
{
    bool replaces_malloc = wr_own_malloc != NULL;
    void *volatile block = replaces_malloc ? malloc(1) : weir_malloc(1);
    if (replaces_malloc)
        free(block);
    else
        weir_free(block);
    return has_served();
}

EARLY_CONSTRUCTOR void wr_observe_start(void)
{
    int saved = errno;
    wr_options_load();
    if (option(OPTION_STATS) && receives_calls() && wr_os_thread_id() == wr_os_process_id())
        libc_as_exit_begins(keep_stderr);
    const char *path = option_path(OPTION_PROFILE);
    if (path) wr_profile_file_choose(path);
    if (path && receives_calls()) {
        wr_profile_file_check();
        if (option(OPTION_PROFILE_SIGNAL)) listen_for((int)option(OPTION_PROFILE_SIGNAL));
    }
    errno = saved;
}

/* A sandbox may end the process for any call, even a write to stderr. */
LATE_DESTRUCTOR static void finish(void)
{
    if (!has_served() || wr_os_is_confined()) return;
    wr_profile_file_write_chosen();
    if (!option(OPTION_STATS)) return;
    int spare = (int)shared_load(&spare_stderr, relaxed);
    wr_report_print(spare && fcntl(STDERR_FILENO, F_GETFD) < 0 ? spare : STDERR_FILENO);
}
