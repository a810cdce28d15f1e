/* weir-ctl top: the loop, and the terminal. Anywhere else, frames follow each other as plain text.
 */
#include "ctl/clock.h"
#include "ctl/commands.h"
#include "ctl/view.h"

#include <langinfo.h>
#include <locale.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>

enum { USUAL_COLUMNS = 80, USUAL_ROWS = 24 };

/* The other screen, without a cursor; and back. */
#define ENTER_SCREEN "\033[?1049h\033[?25l"
#define LEAVE_SCREEN "\033[?25h\033[?1049l"

static const int caught[] = {SIGWINCH, SIGTSTP, SIGINT, SIGTERM, SIGHUP, SIGQUIT};
static volatile sig_atomic_t latest_signal;

static struct termios usual_keys;
static bool has_screen, has_keys;

static void note_signal(int number)
{
    if (number != SIGWINCH) latest_signal = number;
}

static void enter_screen(void)
{
    has_keys = tcgetattr(STDIN_FILENO, &usual_keys) == 0;
    if (has_keys) {
        struct termios keys = usual_keys;
        keys.c_lflag &= ~(tcflag_t)(ICANON | ECHO);
        keys.c_cc[VMIN] = 1;
        keys.c_cc[VTIME] = 0;
        tcsetattr(STDIN_FILENO, TCSANOW, &keys);
    }
    fputs(ENTER_SCREEN, stdout);
    has_screen = true;
}

static void leave_screen(void)
{
    if (!has_screen) return;
    has_screen = false;
    fputs(LEAVE_SCREEN, stdout);
    fflush(stdout);
    if (has_keys) tcsetattr(STDIN_FILENO, TCSANOW, &usual_keys);
}

/* Signals come only while the loop waits, so none is missed and none cuts a frame. */
static void catch_signals(sigset_t *while_waiting)
{
    sigset_t all;
    sigemptyset(&all);
    for (size_t i = 0; i < COUNT_OF(caught); i++) {
        sigaddset(&all, caught[i]);
        signal(caught[i], note_signal);
    }
    sigprocmask(SIG_BLOCK, &all, while_waiting);
}

/* Lets the signal do what it would have, with the terminal as it was found. Returns after a stop.
 */
static void pass_on_signal(const sigset_t *while_waiting)
{
    int number = latest_signal;
    sigset_t blocked;
    latest_signal = 0;
    leave_screen();
    signal(number, SIG_DFL);
    raise(number);
    sigprocmask(SIG_SETMASK, while_waiting, &blocked);
    sigprocmask(SIG_SETMASK, &blocked, NULL);
    signal(number, note_signal);
    enter_screen();
}

/* Returns early for any key or signal; false if the key was q. */
static bool wait_on_screen(uint64_t ms, const sigset_t *while_waiting)
{
    struct pollfd input = {.fd = has_keys ? STDIN_FILENO : -1, .events = POLLIN};
    struct timespec time = {(time_t)(ms / 1000), (long)(ms % 1000) * 1000000};
    char key = 0;
    if (ppoll(&input, 1, &time, while_waiting) > 0 && read(STDIN_FILENO, &key, 1) != 1)
        fail(FAILED, "the terminal has gone");
    if (latest_signal) pass_on_signal(while_waiting);
    return key != 'q' && key != 'Q';
}

static void draw(const struct trend *trend)
{
    struct view view = {USUAL_COLUMNS, USUAL_ROWS, has_screen,
                        strcmp(nl_langinfo(CODESET), "UTF-8") == 0};
    struct winsize size = {0};
    if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col && size.ws_row) {
        view.columns = size.ws_col;
        view.rows = size.ws_row;
    }
    view_draw(view, trend);
    flush_output();
}

static bool can_draw_in_place(void)
{
    const char *terminal = getenv("TERM");
    return isatty(STDOUT_FILENO) && terminal && strcmp(terminal, "dumb") != 0;
}

void command_top(const struct target *target, uint64_t interval_ms, uint64_t count)
{
    static struct trend trend;
    static char whole_frame[64 * KIB];
    sigset_t while_waiting;
    setlocale(LC_CTYPE, "");
    setvbuf(stdout, whole_frame, _IOFBF, sizeof whole_frame);
    trend.target = target;
    trend_read(&trend);
    /* Counted frames are meant to be kept, and the other screen would take them away. */
    if (count == 0 && can_draw_in_place()) {
        catch_signals(&while_waiting);
        before_message = leave_screen;
        enter_screen();
    }
    for (draw(&trend); trend.readings != count;) {
        uint64_t due = trend.latest_ms + interval_ms, wait = due - min_size(due, now_ms());
        if (!has_screen)
            sleep_ms(wait);
        else if (!wait_on_screen(wait, &while_waiting))
            break;
        if (!has_screen || now_ms() >= due) trend_read(&trend);
        draw(&trend);
    }
    leave_screen();
}
