#include "config/options.h"
#include "config/tree.h"
#include "support/test.h"

#include <errno.h>
#include <signal.h>
#include <sys/auxv.h>
#include <sys/sysinfo.h>

/* The kernel sets AT_SECURE for a setuid program. The linker sends weir's question here. */
static bool setuid_program;

unsigned long __wrap_getauxval(unsigned long type);
unsigned long __wrap_getauxval(unsigned long type)
{
    return type == AT_SECURE && setuid_program;
}

struct loaded {
    uint64_t values[OPTION_COUNT];
    char profile[64];
    char messages[2048];
};

static struct loaded *loaded;

/* Options load once, so each case is a process. */
static void run(void (*load)(void), char **environment)
{
    int ends[2];
    assert_int_equal(pipe(ends), 0);
    memset(loaded, 0, sizeof *loaded);
    pid_t child = fork();
    if (child == 0) {
        dup2(ends[1], STDERR_FILENO);
        environ = environment;
        errno = EDOM;
        load();
        bool kept_errno = errno == EDOM;
        for (enum option_id id = 0; id < OPTION_COUNT; id++) loaded->values[id] = option(id);
        const char *profile = option_path(OPTION_PROFILE);
        (void)snprintf(loaded->profile, sizeof loaded->profile, "%s", profile ? profile : "");
        _exit(!kept_errno);
    }
    int status;
    close(ends[1]);
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
    assert_true(read(ends[0], loaded->messages, sizeof loaded->messages - 1) >= 0);
    close(ends[0]);
}

#define LOAD(...) run(wr_options_load, (char *[]){__VA_ARGS__, NULL})

static void assert_defaults(void)
{
    for (enum option_id id = 0; id < OPTION_COUNT; id++)
        assert_int_equal(loaded->values[id], wr_option_table[id].initial);
}

static void assert_one_line_with(const char *first, const char *second)
{
    const char *line = loaded->messages;
    if (!strstr(line, first) || !strstr(line, second) ||
        strchr(line, '\n') != line + strlen(line) - 1)
        fail_msg("expected one line with \"%s\" and \"%s\", not: %s", first, second, line);
}

TEST(every_option_is_read)
{
    LOAD("PATH=/bin", "WEIR_LIMIT= 0.5G\r", "WEIR_PURGE_DELAY=250ms", "WEIR_BACKGROUND=no",
         "WEIR_HUGE_PAGES=0", "WEIR_STATS=True", "WEIR_PROFILE=my heap=1.pb\r",
         "WEIR_PROFILE_SIGNAL=USR1", "WEIR_GUARD=On", "WEIRD=1", "NOT_WEIR_LIMIT=1");
    const uint64_t expected[] = {512 * MIB, 250,     0, 0, 1, loaded->values[OPTION_PROFILE],
                                 SIGUSR1,   GUARD_ON};
    assert_memory_equal(loaded->values, expected, sizeof loaded->values);
    assert_string_equal(loaded->profile, "my heap=1.pb");
    assert_string_equal(loaded->messages, "");
}

TEST(options_can_be_turned_off_by_name)
{
    LOAD("WEIR_LIMIT=unlimited", "WEIR_PURGE_DELAY=Never", "WEIR_PROFILE=off",
         "WEIR_PROFILE_SIGNAL=none");
    assert_int_equal(loaded->values[OPTION_LIMIT], 0);
    assert_int_equal(loaded->values[OPTION_PURGE_DELAY], PURGE_NEVER);
    assert_int_equal(loaded->values[OPTION_PROFILE], 0);
    assert_int_equal(loaded->values[OPTION_PROFILE_SIGNAL], 0);
    assert_string_equal(loaded->messages, "");
    LOAD("WEIR_PROFILE=None");
    assert_defaults();
    assert_string_equal(loaded->messages, "");
}

TEST(an_empty_value_is_the_default)
{
    LOAD("WEIR_LIMIT=", "WEIR_BACKGROUND= \r", "WEIR_PROFILE=\"\"", "WEIR_STATS");
    assert_defaults();
    assert_string_equal(loaded->messages, "");
}

TEST(a_bad_value_prints_one_line_and_keeps_the_default)
{
    static char variable[8192];
    for (enum option_id id = 0; id < OPTION_COUNT; id++) {
        const struct option_row *row = &wr_option_table[id];
        (void)snprintf(variable, sizeof variable, "%s=two\nlines%05000d", row->name, 0);
        LOAD(variable);
        assert_defaults();
        assert_one_line_with(row->name, row->accepts);
    }
    LOAD("WEIR_PROFILE=1");
    assert_one_line_with("WEIR_PROFILE=\"1\"", "path");
    LOAD("WEIR_PURGE_DELAY=2", "WEIR_STATS=on");
    assert_one_line_with("WEIR_PURGE_DELAY=\"2\"", "unit");
    assert_int_equal(loaded->values[OPTION_STATS], 1);
}

TEST(an_unknown_name_prints_one_line_with_the_known_ones)
{
    LOAD("WEIR_LIMITS=1G");
    assert_defaults();
    for (enum option_id id = 0; id < OPTION_COUNT; id++)
        assert_one_line_with("\"WEIR_LIMITS\"", wr_option_table[id].name);
}

TEST(a_tiny_limit_without_a_unit_holds_but_gets_a_hint)
{
    LOAD("WEIR_LIMIT=512");
    assert_int_equal(loaded->values[OPTION_LIMIT], 512);
    assert_one_line_with("WEIR_LIMIT", "512M");
}

TEST(a_percentage_is_of_the_cgroup_or_else_of_ram)
{
    struct sysinfo machine;
    assert_int_equal(sysinfo(&machine), 0);
    uint64_t ram = (uint64_t)machine.totalram * machine.mem_unit;
    LOAD("WEIR_LIMIT=50%");
    assert_int_equal(loaded->values[OPTION_LIMIT], ram / 2);

    tree_write("/sys/fs/cgroup/memory.max", "104857600\n");
    LOAD("WEIR_LIMIT=80%");
    assert_int_equal(loaded->values[OPTION_LIMIT], 80 * MIB);

    tree_write("/sys/fs/cgroup/memory.max", "1152921504606846976\n");
    LOAD("WEIR_LIMIT=50%");
    assert_int_equal(loaded->values[OPTION_LIMIT], ram / 2);
}

TEST(a_setuid_program_ignores_the_environment)
{
    setuid_program = true;
    LOAD("WEIR_LIMIT=1G", "WEIR_PROFILE=heap.pb", "WEIR_UNKNOWN=1");
    setuid_program = false;
    assert_defaults();
    assert_string_equal(loaded->messages, "");
}

TEST(the_first_of_two_settings_counts)
{
    LOAD("WEIR_LIMIT=none", "WEIR_LIMIT=2G");
    assert_defaults();
}

static void load_early_and_often(void)
{
    char **environment = environ;
    environ = NULL;
    wr_options_load();
    (void)wr_option_set(OPTION_BACKGROUND, 1);
    environ = environment;
    wr_options_load();
    wr_options_load();
}

TEST(loading_waits_for_an_environment_and_happens_once)
{
    run(load_early_and_often, (char *[]){"WEIR_LIMIT=1G", "WEIR_BACKGROUND=0", "WEIR_X=1", NULL});
    assert_int_equal(loaded->values[OPTION_LIMIT], GIB);
    assert_int_equal(loaded->values[OPTION_BACKGROUND], 1);
    assert_one_line_with("WEIR_X", "unknown");
}

TEST(each_default_is_what_its_text_says)
{
    for (enum option_id id = 0; id < OPTION_COUNT; id++) {
        const struct option_row *row = &wr_option_table[id];
        uint64_t value;
        assert_true(row->parse(text_of(row->initial_text), &value));
        assert_int_equal(value, row->initial);
    }
}

TEST(the_manual_matches_the_table)
{
    FILE *page = fopen(OPTIONS_PAGE, "r");
    assert_non_null(page);
    size_t rows = 0;
    for (char line[1024], expected[256]; fgets(line, sizeof line, page);) {
        if (strncmp(line, "| `WEIR_", 8) != 0) continue;
        assert_in_range(rows, 0, OPTION_COUNT - 1);
        const struct option_row *row = &wr_option_table[rows++];
        int length = snprintf(expected, sizeof expected, "| `%s` | `%s` | %s |", row->name,
                              row->initial_text, row->accepts);
        line[length] = '\0';
        assert_string_equal(line, expected);
    }
    (void)fclose(page);
    assert_int_equal(rows, OPTION_COUNT);
}

#define CASE(name) cmocka_unit_test_setup_teardown(name, tree_create, tree_remove)

int main(void)
{
    loaded = mmap(NULL, sizeof *loaded, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (loaded == MAP_FAILED) return 1;
    const struct CMUnitTest tests[] = {
        CASE(every_option_is_read),
        CASE(options_can_be_turned_off_by_name),
        CASE(an_empty_value_is_the_default),
        CASE(a_bad_value_prints_one_line_and_keeps_the_default),
        CASE(an_unknown_name_prints_one_line_with_the_known_ones),
        CASE(a_tiny_limit_without_a_unit_holds_but_gets_a_hint),
        CASE(a_percentage_is_of_the_cgroup_or_else_of_ram),
        CASE(a_setuid_program_ignores_the_environment),
        CASE(the_first_of_two_settings_counts),
        CASE(loading_waits_for_an_environment_and_happens_once),
        CASE(each_default_is_what_its_text_says),
        CASE(the_manual_matches_the_table),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
