/* Runs the real allocator under the scheduler, in a new process for each run. */
#include "progress/plants.h"
#include "progress/run.h"

#include <errno.h>
#include <ftw.h>
#include <inttypes.h>
#include <limits.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/personality.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

static const char usage[] =
    "usage: interleave [--plant BUG] [--with signals] [--only PART_OF_PATH] COMMAND\n"
    "  explore FIRST COUNT   run COUNT seeds, and print a digest of their schedules\n"
    "  sites FIRST COUNT     stop a thread at each site, using at most COUNT seeds\n"
    "  pairs FIRST COUNT     stop a thread between each two sites that COUNT seeds reach\n"
    "  replay SEED VISIT     run one seed; stop a thread at that visit of a site, unless it is 0";

static struct campaign *campaign;
static char folder[PATH_MAX];
static int messages; /* the latest run's stderr */
static const char *program, *bug;

static void report_failure(uint64_t seed, int status)
{
    char text[2048] = "";
    off_t length = lseek(messages, 0, SEEK_END), room = sizeof text - 1;
    if (pread(messages, text, (size_t)room, length > room ? length - room : 0) > 0)
        printf("%s", text);
    if (WIFSIGNALED(status))
        printf("%s\n", WTERMSIG(status) == SIGALRM ? "stall: a thread blocks between two sites"
                                                   : strsignal(WTERMSIG(status)));
    const struct site *site = campaign->stop_site;
    if (site) printf("a thread was stopped at %s:%d\n", site->file, site->line);
    printf("to repeat: %s %s%s%s%sreplay %" PRIu64 " %" PRIu64 "\n", program,
           campaign->signals ? "--with signals " : "", bug ? "--plant " : "", bug ? bug : "",
           bug ? " " : "", seed, site ? campaign->visits : 0);
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type, (void)walk;
    return remove(path);
}

static void remove_folder(void)
{
    nftw(folder, remove_entry, 2, FTW_DEPTH | FTW_PHYS);
}

/* True in the run's own process. */
static bool run(uint64_t seed)
{
    campaign->visits = 0;
    campaign->stop_site = NULL;
    const char *temporary = getenv("TMPDIR");
    snprintf(folder, sizeof folder, "%s/weir-interleave-XXXXXX", temporary ? temporary : "/tmp");
    if (!mkdtemp(folder) || ftruncate(messages, 0) != 0 || lseek(messages, 0, SEEK_SET) != 0)
        fail("%s: %s", folder, strerror(errno));
    pid_t child = fork();
    if (child == 0) {
        /* Changing threads is cheapest within one CPU. */
        cpu_set_t cpus;
        CPU_ZERO(&cpus);
        CPU_SET(sched_getcpu(), &cpus);
        sched_setaffinity(0, sizeof cpus, &cpus);
        dup2(messages, STDERR_FILENO);
        clearenv();
        run_begin(campaign, seed, folder);
        return true;
    }
    int status = 0;
    if (child < 0 || waitpid(child, &status, 0) != child) fail("fork: %s", strerror(errno));
    remove_folder();
    if (status == 0) return false;
    report_failure(seed, status);
    _exit(1);
}

/* ---- Sites ---- */

/* An inline function's site has a copy in each file that uses it. */
static bool is_among(const bool *sites, const struct site *site)
{
    for (const struct site *copy = __start_weir_sites; copy < __stop_weir_sites; copy++)
        if (copy->line == site->line && sites[site_number(copy)] &&
            strcmp(copy->file, site->file) == 0 && strcmp(copy->operation, site->operation) == 0)
            return true;
    return false;
}

static const char *outcome_at(const struct site *site)
{
    if (is_among(campaign->stopped_at, site)) return "stopped";
    return is_among(campaign->scavenger_was_at, site) ? "scavenger" : NULL;
}

static bool all_sites_are_done(void)
{
    for (const struct site *site = __start_weir_sites; site < __stop_weir_sites; site++)
        if (campaign->is_wanted[site_number(site)] && !outcome_at(site)) return false;
    return true;
}

/* No run makes a heap error, or sets a signal's action through weir. */
static bool is_out_of_reach(const struct site *site)
{
    return strstr(site->file, "/guard_report.c") || strstr(site->file, "/guard_signal.c");
}

static void want_sites(const char *part_of_path)
{
    for (const struct site *site = __start_weir_sites; site < __stop_weir_sites; site++)
        campaign->is_wanted[site_number(site)] = strstr(site->file, part_of_path) &&
                                                 !is_out_of_reach(site) &&
                                                 (bug || !strstr(site->file, "/plants.c"));
}

static void list_sites(void)
{
    for (const struct site *site = __start_weir_sites; site < __stop_weir_sites; site++)
        printf("%s %s %d %s\n", outcome_at(site) ? outcome_at(site) : "missed", site->operation,
               site->line, site->file);
}

/* ---- Commands ---- */

/* Returns only in a run's own process. A seed is run again for as long as it finds new stops. */
static void run_seeds(uint64_t first, uint64_t count)
{
    bool covers = campaign->stopping >= STOP_AT_NEW_SITE;
    uint64_t seed = first, stops = 0, digest = 0;
    /* Time for the workers to come to the sites that the scavenger reaches sooner. */
    uint64_t fewest = campaign->signals ? 200 : 0;
    while (seed - first < count) {
        if (run(seed)) return;
        stops += campaign->stop_site != NULL;
        digest = digest * 31 + campaign->trace;
        if (!covers || !campaign->stop_site) seed++;
        if (campaign->stopping == STOP_AT_NEW_SITE && !campaign->stop_site &&
            seed - first >= fewest && all_sites_are_done())
            break;
    }
    if (covers) list_sites();
    printf("passed: %" PRIu64 " seeds from %" PRIu64 ", %" PRIu64 " stops, digest %016" PRIx64 "\n",
           seed - first, first, stops, digest);
    _exit(0);
}

static uint64_t number_from(const char *text)
{
    char *end;
    errno = 0;
    uint64_t number = strtoull(text, &end, 10);
    if (errno || *end || *text < '0' || *text > '9') fail("not a number: '%s'\n%s", text, usage);
    return number;
}

/* Addresses steer the allocator, as does whether the kernel had a huge page to give. */
static void remove_chance(char **arguments)
{
    prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0);
    int persona = personality(0xffffffff);
    if (persona != -1 && persona & ADDR_NO_RANDOMIZE) return;
    if (persona != -1 && personality((unsigned)persona | ADDR_NO_RANDOMIZE) != -1)
        execv("/proc/self/exe", arguments);
    printf("note: addresses are random here, so another process may not repeat a run exactly\n");
}

/* Comes before weir's constructors, so that each run goes through them. */
static void start(int count, char **arguments)
{
    setvbuf(stdout, NULL, _IONBF, 0);
    remove_chance(arguments);
    program = arguments[0];
    campaign =
        mmap(NULL, sizeof *campaign, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    messages = memfd_create("messages", 0);
    if (campaign == MAP_FAILED || messages < 0) fail("no memory: %s", strerror(errno));
    const char *only = "";
    for (; count > 4; count -= 2, arguments += 2) {
        if (strcmp(arguments[1], "--only") == 0)
            only = arguments[2];
        else if (strcmp(arguments[1], "--with") == 0 && strcmp(arguments[2], "signals") == 0)
            campaign->signals = true;
        else if (strcmp(arguments[1], "--plant") == 0)
            bug = arguments[2];
        else
            break;
    }
    if (count != 4) fail("%s", usage);
    if (bug && !plant(bug)) fail("no such bug: '%s'; see tests/progress/plants.c", bug);
    if (__stop_weir_sites - __start_weir_sites > MAX_SITES) fail("MAX_SITES is too low");
    want_sites(only);

    static const char *const commands[] = {[STOP_NEVER] = "explore",
                                           [STOP_AT_VISIT] = "replay",
                                           [STOP_AT_NEW_SITE] = "sites",
                                           [STOP_AT_NEW_PAIR] = "pairs"};
    while (strcmp(arguments[1], commands[campaign->stopping]) != 0)
        if (++campaign->stopping == COUNT_OF(commands)) fail("%s", usage);
    uint64_t seed = number_from(arguments[2]), last = number_from(arguments[3]);
    campaign->stop_visit = last;
    run_seeds(seed, campaign->stopping == STOP_AT_VISIT ? 1 : last);
}

__attribute__((used, section(".init_array.00100"))) static void (*const earliest)(int,
                                                                                  char **) = start;

int main(void)
{
    run_main();
}
