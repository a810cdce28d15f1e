/* weir-ctl's command line. */
#include "config/cgroup.h"
#include "config/parse.h"
#include "ctl/commands.h"
#include "ctl/proc.h"

#include <fcntl.h>
#include <getopt.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static const char usage[] =
    "usage: weir-ctl list\n"
    "       weir-ctl stats PID [--json | --prometheus]\n"
    "       weir-ctl top PID [--interval SECONDS] [--count N]\n"
    "       weir-ctl profile PID [--seconds N] -o FILE\n"
    "       weir-ctl trim PID\n"
    "       weir-ctl limit PID SIZE\n"
    "Looks inside a running process that is on weir. It takes the right to attach a debugger.\n"
    "  list      the processes on weir that you may see\n"
    "  stats     the statistics, as a table or for a program\n"
    "  top       memory over time, and the size classes and heaps that are growing\n"
    "  profile   a pprof profile of what is allocated in N seconds (30) and is still live\n"
    "  trim      gives free memory back to the kernel\n"
    "  limit     caps the memory that weir holds: 512M, 0.5GiB, 80% or none\n"
    "  --timeout SECONDS   how long to wait for the process to take up a request (5)\n"
    "See weir-ctl(1).\n";

enum command { LIST, STATS, TOP, PROFILE, TRIM, LIMIT, COMMANDS };

static const struct {
    const char *name, *operands;
    int operand_count;
    const char *options; /* by their letters below */
    enum access access;
} commands[COMMANDS] = {
    [LIST] = {"list", "nothing more", 0, "t", TO_READ},
    [STATS] = {"stats", "a PID", 1, "tjp", TO_READ},
    [TOP] = {"top", "a PID", 1, "tic", TO_READ},
    [PROFILE] = {"profile", "a PID", 1, "tso", TO_ASK},
    [TRIM] = {"trim", "a PID", 1, "t", TO_ASK},
    [LIMIT] = {"limit", "a PID and a SIZE", 2, "t", TO_ASK},
};

static const struct option options[] = {
    {"json", no_argument, NULL, 'j'},           {"prometheus", no_argument, NULL, 'p'},
    {"interval", required_argument, NULL, 'i'}, {"count", required_argument, NULL, 'c'},
    {"seconds", required_argument, NULL, 's'},  {"output", required_argument, NULL, 'o'},
    {"timeout", required_argument, NULL, 't'},  {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'v'},        {0},
};

struct settings {
    bool is_given[COUNT_OF(options)];
    weir_stats_style style;
    uint64_t interval_ms, count, duration_ms, patience_ms;
    char *path;
};

#define REFUSE(format, ...) fail(BAD_USAGE, format "; try weir-ctl --help", __VA_ARGS__)

static uint64_t parse_count(const char *what, const char *string)
{
    struct text text = text_of(string);
    uint64_t value;
    if (!text_take_integer(&text, &value) || text.length > 0 || value == 0 || value > INT_MAX)
        REFUSE("%s must be a whole number above 0, not \"%s\"", what, string);
    return value;
}

static uint64_t parse_seconds(const char *what, const char *string)
{
    enum { MAX_SECONDS = 10000000 };
    char *end;
    double seconds = strtod(string, &end);
    if (*end || !(seconds >= 0.001 && seconds <= MAX_SECONDS))
        REFUSE("%s takes a number of seconds from 0.001 to %d, not \"%s\"", what, MAX_SECONDS,
               string);
    return (uint64_t)(seconds * 1000);
}

/* A share of memory is of the target's control group. */
static uint64_t parse_limit(int pid, const char *string)
{
    static char membership[32];
    (void)snprintf(membership, sizeof membership, "/proc/%d/cgroup", proc_living_thread(pid));
    wr_cgroup_set_membership(membership);
    char groups[4096];
    proc_read(groups, sizeof groups, "%s", membership);
    if (strchr(string, '%') && strstr(groups, ":/.."))
        fail(BAD_USAGE, "the cgroup of process %d is out of sight: give a size, not a share", pid);
    const struct option_row *row = &wr_option_table[OPTION_LIMIT];
    struct text text = wr_parse_trim(text_of(string));
    uint64_t bytes;
    if (text.length == 0 || !row->parse(text, &bytes))
        fail(BAD_USAGE, "SIZE must be %s, not \"%s\"", row->accepts, string);
    return bytes;
}

static void take_option(struct settings *settings, int letter, const char *word)
{
    switch (letter) {
    case 'j':
    case 'p': {
        weir_stats_style style = letter == 'j' ? WEIR_STATS_JSON : WEIR_STATS_PROMETHEUS;
        if (settings->style != WEIR_STATS_TABLE && settings->style != style)
            REFUSE("%s exclude each other", "--json and --prometheus");
        settings->style = style;
        break;
    }
    case 'i':
        settings->interval_ms = parse_seconds("--interval", optarg);
        break;
    case 'c':
        settings->count = parse_count("--count", optarg);
        break;
    case 's':
        settings->duration_ms = parse_seconds("--seconds", optarg);
        break;
    case 't':
        settings->patience_ms = parse_seconds("--timeout", optarg);
        break;
    case 'o':
        settings->path = optarg;
        break;
    case 'h':
        fputs(usage, stdout);
        flush_output();
        exit(SUCCESS);
    case 'v':
        printf("weir-ctl %d.%d.%d\n", WEIR_VERSION_MAJOR, WEIR_VERSION_MINOR, WEIR_VERSION_PATCH);
        flush_output();
        exit(SUCCESS);
    case ':':
        REFUSE("%s needs a value", word);
    default:
        if (strncmp(word, "--", 2) != 0) REFUSE("unknown option \"-%c\"", optopt);
        REFUSE("unknown option \"%s\"", word);
    }
    for (size_t i = 0; options[i].name; i++) settings->is_given[i] |= options[i].val == letter;
}

static enum command find_command(const struct settings *settings, char **words, int count)
{
    if (count == 0) REFUSE("%s", "no command");
    enum command command = 0;
    while (command < COMMANDS && strcmp(commands[command].name, words[0]) != 0) command++;
    if (command == COMMANDS) REFUSE("unknown command \"%s\"", words[0]);
    if (count - 1 != commands[command].operand_count)
        REFUSE("%s takes %s", words[0], commands[command].operands);
    for (size_t i = 0; options[i].name; i++)
        if (settings->is_given[i] && !strchr(commands[command].options, options[i].val))
            REFUSE("--%s is not an option of %s", options[i].name, words[0]);
    if (command == PROFILE && (!settings->path || !*settings->path))
        REFUSE("%s needs -o FILE", words[0]);
    return command;
}

static void run_on_process(enum command command, const struct settings *settings, char **operands)
{
    struct target target = {.pid = (int)parse_count("PID", operands[0]),
                            .patience_ms = settings->patience_ms};
    uint64_t limit = command == LIMIT ? parse_limit(target.pid, operands[1]) : 0;
    enum status status = target_open(&target, commands[command].access);
    if (status) target_fail(&target, status);
    if (command == STATS) command_stats(&target, settings->style);
    if (command == TOP) command_top(&target, settings->interval_ms, settings->count);
    if (command == PROFILE) command_profile(&target, settings->duration_ms, settings->path);
    if (command == TRIM) command_trim(&target);
    if (command == LIMIT) command_limit(&target, limit);
}

/* Or the target's memory could be opened as stdout, and written to. */
static void fill_standard_descriptors(void)
{
    for (int descriptor = 0; descriptor <= STDERR_FILENO; descriptor++)
        if (fcntl(descriptor, F_GETFD) < 0 && open("/dev/null", O_RDONLY) < 0) exit(FAILED);
}

int main(int argc, char **argv)
{
    fill_standard_descriptors();
    signal(SIGCHLD, SIG_DFL);
    struct settings settings = {
        .style = WEIR_STATS_TABLE, .interval_ms = 1000, .duration_ms = 30000, .patience_ms = 5000};
    for (int letter; (letter = getopt_long(argc, argv, ":ho:", options, NULL)) != -1;)
        take_option(&settings, letter, argv[optind - 1]);
    enum command command = find_command(&settings, argv + optind, argc - optind);
    if (command == LIST)
        command_list(settings.patience_ms);
    else
        run_on_process(command, &settings, argv + optind + 1);
    flush_output();
    return SUCCESS;
}
