/* The stress program's command line. */
#include "frame/rounds.h"

#include <ctype.h>
#include <errno.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { MIN_THREADS = 2, MAX_THREADS = 4096, MAX_SECONDS = 1000000000 };

static const char usage[] =
    "usage: stress [--threads N] [--seconds S] [--seed N] [SCENARIO...]\n"
    "       stress --list\n"
    "Runs the scenarios, or all of them, in rotation, and checks the heap after each round.\n"
    "  --threads N   workers in each round (default 4)\n"
    "  --seconds S   the total time (default 10); each scenario runs at least once\n"
    "  --seed N      repeats a run's random choices, though not the threads' timing\n"
    "  --list        names the scenarios\n"
    "Rounds vary the purge delay, unless WEIR_PURGE_DELAY is set.\n";

static struct scenario *scenarios; /* by name */
static size_t scenario_count;

void stress_register(struct scenario *scenario)
{
    struct scenario **place = &scenarios;
    while (*place && strcmp((*place)->name, scenario->name) < 0) place = &(*place)->next;
    scenario->next = *place;
    *place = scenario;
    scenario_count++;
}

static _Noreturn void refuse(const char *expected, const char *text)
{
    fprintf(stderr, "stress: expected %s, not '%s'\n", expected, text);
    exit(2);
}

static uint64_t parse_integer(const char *text, uint64_t low, uint64_t high, const char *expected)
{
    char *end;
    errno = 0;
    uint64_t value = strtoull(text, &end, 10);
    if (!isdigit((unsigned char)*text) || *end || errno || value < low || value > high)
        refuse(expected, text);
    return value;
}

static double parse_seconds(const char *text)
{
    char *end;
    double value = strtod(text, &end);
    if (*end || !(value > 0 && value <= MAX_SECONDS)) refuse("a positive number of seconds", text);
    return value;
}

static const struct scenario *find_scenario(const char *name)
{
    for (const struct scenario *scenario = scenarios; scenario; scenario = scenario->next)
        if (strcmp(scenario->name, name) == 0) return scenario;
    refuse("a scenario from --list", name);
}

static void parse_options(int argc, char **argv, struct plan *plan)
{
    static const struct option options[] = {
        {"threads", required_argument, NULL, 't'}, {"seconds", required_argument, NULL, 's'},
        {"seed", required_argument, NULL, 'r'},    {"list", no_argument, NULL, 'l'},
        {"help", no_argument, NULL, 'h'},          {0},
    };
    for (int letter; (letter = getopt_long(argc, argv, "h", options, NULL)) != -1;) {
        switch (letter) {
        case 't':
            plan->threads = parse_integer(optarg, MIN_THREADS, MAX_THREADS, "2 to 4096 threads");
            break;
        case 's':
            plan->seconds = parse_seconds(optarg);
            break;
        case 'r':
            plan->seed = parse_integer(optarg, 0, UINT64_MAX, "a whole number as the seed");
            break;
        case 'l':
            for (const struct scenario *each = scenarios; each; each = each->next)
                printf("%-12s %s\n", each->name, each->summary);
            exit(0);
        default:
            fputs(usage, letter == 'h' ? stdout : stderr);
            exit(letter == 'h' ? 0 : 2);
        }
    }
}

int main(int argc, char **argv)
{
    struct plan plan = {.threads = 4, .seconds = 10};
    plan.seed = (uint64_t)time(NULL) << 22 | (uint64_t)getpid();
    parse_options(argc, argv, &plan);

    const struct scenario *chosen[scenario_count + (size_t)argc];
    for (int i = optind; i < argc; i++) chosen[plan.count++] = find_scenario(argv[i]);
    if (optind == argc)
        for (const struct scenario *each = scenarios; each; each = each->next)
            chosen[plan.count++] = each;
    plan.scenarios = chosen;
    stress_run_plan(&plan);
    return 0;
}
