/* weir-run: sets up the environment and becomes the command. No process stays in between, so the
 * process ID, the signals and the exit status are the command's own. */
#include "config/parse.h"
#include "run/libraries.h"
#include "run/obstacle.h"

#include <errno.h>
#include <getopt.h>
#include <libgen.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/auxv.h>
#include <sys/stat.h>
#include <unistd.h>

/* The statuses of env(1), which stay clear of those that commands commonly use. */
enum { EXIT_OWN_ERROR = 125, EXIT_CANNOT_RUN = 126, EXIT_NOT_FOUND = 127 };

static const char usage[] =
    "usage: weir-run [--limit SIZE] [--stats] [--profile FILE] [--guard[=N]] [--checked]\n"
    "                COMMAND...\n"
    "Runs COMMAND, and the programs that it starts, with weir as malloc.\n"
    "  --limit SIZE    cap the heap of each process: 512M, 0.5GiB, 80%\n"
    "  --stats         print statistics to standard error at exit\n"
    "  --profile FILE  write a heap profile at exit\n"
    "  --guard[=N]     catch heap errors with guard pages, on one allocation in N\n"
    "  --checked       use the slower build that names heap errors\n"
    "  --help, --version\n";

__attribute__((format(printf, 2, 3))) static _Noreturn void fail(int status, const char *format,
                                                                 ...)
{
    va_list arguments;
    va_start(arguments, format);
    fputs("weir-run: ", stderr);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    exit(status);
}

/* Joins two strings, with `separator` between them if neither is NULL or empty. */
static char *join(const char *first, const char *separator, const char *second)
{
    char *joined;
    if (!first) first = "";
    if (!second) second = "";
    if (asprintf(&joined, "%s%s%s", first, *first && *second ? separator : "", second) < 0)
        fail(EXIT_OWN_ERROR, "out of memory");
    return joined;
}

static void set_variable(const char *name, const char *value)
{
    if (setenv(name, value, 1) != 0) fail(EXIT_OWN_ERROR, "out of memory");
}

/* The library would warn and go on without a cap. Here the command can still be held back. */
static void set_limit(const char *size)
{
    struct text text = wr_parse_trim(text_of(size));
    uint64_t value;
    if (text.length == 0 || !(wr_parse_is_none(text) || wr_parse_size(text, &value) ||
                              wr_parse_percentage(text, GIB, &value)))
        fail(EXIT_OWN_ERROR, "--limit '%s': expected a size (512M, 0.5GiB), a share (80%%) or none",
             size);
    set_variable("WEIR_LIMIT", size);
}

/* `rate` is NULL for the default. */
static void set_guard(const char *rate)
{
    uint64_t value;
    if (rate && !wr_parse_rate(wr_parse_trim(text_of(rate)), 1, &value))
        fail(EXIT_OWN_ERROR, "--guard '%s': expected on, off, or N for one allocation in N", rate);
    set_variable("WEIR_GUARD", rate ? rate : "on");
}

/* "--guard 100 server" has a rate, though getopt wants "=". No command is named like one. */
static const char *take_rate(char **arguments)
{
    const char *next = arguments[optind];
    uint64_t value;
    bool is_rate = next && (text_starts_with_digit(text_of(next))
                                ? wr_parse_rate(text_of(next), 1, &value)
                                : strcmp(next, "on") == 0 || strcmp(next, "off") == 0);
    return is_rate ? arguments[optind++] : NULL;
}

/* Returns 0 if a file could be written at `path`, or else the error. Creates nothing. */
static int write_error(const char *path)
{
    struct stat status;
    if (stat(path, &status) == 0) {
        if (S_ISDIR(status.st_mode)) return EISDIR;
        return access(path, W_OK) == 0 ? 0 : errno;
    }
    if (errno != ENOENT) return errno;
    if (path[strlen(path) - 1] == '/') return EISDIR;
    return access(dirname(join(path, "", "")), W_OK | X_OK) == 0 ? 0 : errno;
}

/* The path is made absolute, because servers change their directory, and tried now, because the
 * end of a long run is a bad time to learn of a typing error. */
static void set_profile(const char *file)
{
    char *folder = file[0] == '/' ? NULL : getcwd(NULL, 0);
    char *path = join(folder, "/", file);
    int error = *file ? write_error(path) : ENOENT;
    if (error) fail(EXIT_OWN_ERROR, "--profile '%s': %s", file, strerror(error));
    set_variable("WEIR_PROFILE", path);
}

/* Looks beside weir-run, as in a build folder, and then where an installation has it. */
static char *find_library(const char *name)
{
    char *self = realpath("/proc/self/exe", NULL);
    if (!self) self = realpath((const char *)getauxval(AT_EXECFN), NULL);
    if (!self) fail(EXIT_OWN_ERROR, "cannot find its own file: %s", strerror(errno));
    char *beside = dirname(self), *installed = join(beside, "/", LIB_FROM_BIN);
    char *folders[] = {beside, realpath(installed, NULL)};
    for (size_t i = 0; i < COUNT_OF(folders) && folders[i]; i++) {
        char *path = join(folders[i], "/", name);
        if (access(path, R_OK) == 0) return path;
    }
    fail(EXIT_OWN_ERROR, "no %s in %s or %s", name, beside, installed);
}

/* weir goes first, so that it wins over another allocator that is already preloaded. */
static void preload(const char *name)
{
    char *path = find_library(name);
    if (strchr(path, ':'))
        fail(EXIT_OWN_ERROR, "cannot preload %s: the dynamic linker splits it at ':'", path);
    /* LD_PRELOAD is split at spaces too, but the search path is not. */
    bool by_search = strchr(path, ' ') != NULL;
    set_variable("LD_PRELOAD", join(by_search ? name : path, ":", getenv("LD_PRELOAD")));
    if (by_search)
        set_variable("LD_LIBRARY_PATH", join(dirname(path), ":", getenv("LD_LIBRARY_PATH")));
}

#define STRING(text) #text
#define NUMBER(macro) STRING(macro)

static void prepare(const char *command, const char *library)
{
    char program[PATH_MAX];
    const char *obstacle = preload_obstacle(command, program);
    /* Only for such programs: others probe for jemalloc's names, and would change their ways. */
    if (!obstacle && loads_jemalloc(program))
        preload("libweir-jemalloc.so." NUMBER(WEIR_VERSION_MAJOR));
    preload(library);

    const char *settings = getenv("MALLOC_CONF");
    /* Only a warning: the command may be a launcher, whose children weir can serve. */
    if (obstacle)
        fprintf(stderr, "weir-run: preloading cannot put %s on weir: it %s; running it as it is\n",
                command, obstacle);
    else if (settings && *settings)
        fputs("weir-run: MALLOC_CONF has no effect on weir; weir(3) lists its options\n", stderr);
}

int main(int count, char **arguments)
{
    static const struct option options[] = {
        {"limit", required_argument, NULL, 'l'},   {"stats", no_argument, NULL, 's'},
        {"profile", required_argument, NULL, 'p'}, {"guard", optional_argument, NULL, 'g'},
        {"checked", no_argument, NULL, 'c'},       {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'v'},       {NULL, 0, NULL, 0},
    };
    const char *library = "libweir.so." NUMBER(WEIR_VERSION_MAJOR);
    /* "+": the options end at the command, whose own are left alone. */
    for (int option; (option = getopt_long(count, arguments, "+h", options, NULL)) != -1;) {
        switch (option) {
        case 'l':
            set_limit(optarg);
            break;
        case 's':
            set_variable("WEIR_STATS", "1");
            break;
        case 'p':
            set_profile(optarg);
            break;
        case 'g':
            set_guard(optarg ? optarg : take_rate(arguments));
            break;
        case 'c':
            library = "libweir-checked.so." NUMBER(WEIR_VERSION_MAJOR);
            break;
        case 'h':
            fputs(usage, stdout);
            return 0;
        case 'v':
            printf("weir-run %d.%d.%d\n", WEIR_VERSION_MAJOR, WEIR_VERSION_MINOR,
                   WEIR_VERSION_PATCH);
            return 0;
        default:
            fputs(usage, stderr);
            return EXIT_OWN_ERROR;
        }
    }
    if (optind >= count) fail(EXIT_OWN_ERROR, "no command given; see weir-run --help");

    char **command = arguments + optind;
    prepare(command[0], library);
    execvp(command[0], command);
    fail(errno == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN, "%s: %s", command[0], strerror(errno));
}
