#include "options/tree.h"
#include "platform/options.h"

#include <errno.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/sysinfo.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cmocka.h>

/* The kernel sets AT_SECURE for a setuid program. The linker sends weir's question here. */
static bool setuid_program;

unsigned long __wrap_getauxval(unsigned long type);
unsigned long __wrap_getauxval(unsigned long type)
{
    return type == AT_SECURE && setuid_program;
}

struct outcome {
    uint64_t values[OPTION_COUNT];
    char profile[64];
    char messages[2048];
};

static struct outcome *outcome;

/* Options load once, so each case is a process. */
static void run(void (*load)(void), char **environment)
{
    int ends[2];
    assert_int_equal(pipe(ends), 0);
    memset(outcome, 0, sizeof *outcome);
    pid_t child = fork();
    if (child == 0) {
        dup2(ends[1], STDERR_FILENO);
        environ = environment;
        errno = EDOM;
        load();
        bool kept_errno = errno == EDOM;
        for (enum option_id id = 0; id < OPTION_COUNT; id++) outcome->values[id] = option(id);
        const char *profile = option_path(OPTION_PROFILE);
        (void)snprintf(outcome->profile, sizeof outcome->profile, "%s", profile ? profile : "");
        _exit(!kept_errno);
    }
    int status;
    close(ends[1]);
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
    assert_true(read(ends[0], outcome->messages, sizeof outcome->messages - 1) >= 0);
    close(ends[0]);
}

#define LOAD(...) run(wr_options_load, (char *[]){__VA_ARGS__, NULL})

static void assert_defaults(void)
{
    for (enum option_id id = 0; id < OPTION_COUNT; id++)
        assert_int_equal(outcome->values[id], wr_option_table[id].initial);
}

static void assert_one_line_with(const char *first, const char *second)
{
    const char *line = outcome->messages;
    if (!strstr(line, first) || !strstr(line, second) ||
        strchr(line, '\n') != line + strlen(line) - 1)
        fail_msg("expected one line with \"%s\" and \"%s\", not: %s", first, second, line);
}

static void every_option_is_read(void **state)
{
    (void)state;
    LOAD("PATH=/bin", "WEIR_LIMIT= 0.5G\r", "WEIR_PURGE_DELAY=250ms", "WEIR_BACKGROUND=no",
         "WEIR_HUGE_PAGES=0", "WEIR_STATS=True", "WEIR_PROFILE=my heap=1.pb\r",
         "WEIR_PROFILE_SIGNAL=USR1", "WEIRD=1", "NOT_WEIR_LIMIT=1");
    const uint64_t expected[] = {512 * MIB, 250, 0, 0, 1, outcome->values[OPTION_PROFILE], SIGUSR1};
    assert_memory_equal(outcome->values, expected, sizeof outcome->values);
    assert_string_equal(outcome->profile, "my heap=1.pb");
    assert_string_equal(outcome->messages, "");
}

static void options_can_be_turned_off_by_name(void **state)
{
    (void)state;
    LOAD("WEIR_LIMIT=unlimited", "WEIR_PURGE_DELAY=Never", "WEIR_PROFILE=off",
         "WEIR_PROFILE_SIGNAL=none");
    assert_int_equal(outcome->values[OPTION_LIMIT], 0);
    assert_int_equal(outcome->values[OPTION_PURGE_DELAY], PURGE_NEVER);
    assert_int_equal(outcome->values[OPTION_PROFILE], 0);
    assert_int_equal(outcome->values[OPTION_PROFILE_SIGNAL], 0);
    assert_string_equal(outcome->messages, "");
}

static void an_empty_value_is_the_default(void **state)
{
    (void)state;
    LOAD("WEIR_LIMIT=", "WEIR_BACKGROUND= \r", "WEIR_PROFILE=\"\"", "WEIR_STATS");
    assert_defaults();
    assert_string_equal(outcome->messages, "");
}

static void a_bad_value_prints_one_line_and_keeps_the_default(void **state)
{
    (void)state;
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
    assert_int_equal(outcome->values[OPTION_STATS], 1);
}

static void an_unknown_name_prints_one_line_with_the_known_ones(void **state)
{
    (void)state;
    LOAD("WEIR_LIMITS=1G");
    assert_defaults();
    for (enum option_id id = 0; id < OPTION_COUNT; id++)
        assert_one_line_with("\"WEIR_LIMITS\"", wr_option_table[id].name);
}

static void a_tiny_limit_without_a_unit_holds_but_gets_a_hint(void **state)
{
    (void)state;
    LOAD("WEIR_LIMIT=512");
    assert_int_equal(outcome->values[OPTION_LIMIT], 512);
    assert_one_line_with("WEIR_LIMIT", "512M");
}

static void a_percentage_is_of_the_cgroup_or_else_of_ram(void **state)
{
    (void)state;
    struct sysinfo machine;
    assert_int_equal(sysinfo(&machine), 0);
    uint64_t ram = (uint64_t)machine.totalram * machine.mem_unit;
    LOAD("WEIR_LIMIT=50%");
    assert_int_equal(outcome->values[OPTION_LIMIT], ram / 2);

    tree_write("/sys/fs/cgroup/memory.max", "104857600\n");
    LOAD("WEIR_LIMIT=80%");
    assert_int_equal(outcome->values[OPTION_LIMIT], 80 * MIB);

    tree_write("/sys/fs/cgroup/memory.max", "1152921504606846976\n");
    LOAD("WEIR_LIMIT=50%");
    assert_int_equal(outcome->values[OPTION_LIMIT], ram / 2);
}

static void a_setuid_program_ignores_the_environment(void **state)
{
    (void)state;
    setuid_program = true;
    LOAD("WEIR_LIMIT=1G", "WEIR_PROFILE=heap.pb", "WEIR_UNKNOWN=1");
    setuid_program = false;
    assert_defaults();
    assert_string_equal(outcome->messages, "");
}

static void the_first_of_two_settings_counts(void **state)
{
    (void)state;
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

static void loading_waits_for_an_environment_and_happens_once(void **state)
{
    (void)state;
    run(load_early_and_often, (char *[]){"WEIR_LIMIT=1G", "WEIR_BACKGROUND=0", "WEIR_X=1", NULL});
    assert_int_equal(outcome->values[OPTION_LIMIT], GIB);
    assert_int_equal(outcome->values[OPTION_BACKGROUND], 1);
    assert_one_line_with("WEIR_X", "unknown");
}

static void each_default_is_what_its_text_says(void **state)
{
    (void)state;
    for (enum option_id id = 0; id < OPTION_COUNT; id++) {
        const struct option_row *row = &wr_option_table[id];
        uint64_t value;
        assert_true(row->parse(text_of(row->initial_text), &value));
        assert_int_equal(value, row->initial);
    }
}

static void the_manual_matches_the_table(void **state)
{
    (void)state;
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

#define TEST(name) cmocka_unit_test_setup_teardown(name, tree_create, tree_remove)

int main(void)
{
    outcome =
        mmap(NULL, sizeof *outcome, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (outcome == MAP_FAILED) return 1;
    const struct CMUnitTest tests[] = {
        TEST(every_option_is_read),
        TEST(options_can_be_turned_off_by_name),
        TEST(an_empty_value_is_the_default),
        TEST(a_bad_value_prints_one_line_and_keeps_the_default),
        TEST(an_unknown_name_prints_one_line_with_the_known_ones),
        TEST(a_tiny_limit_without_a_unit_holds_but_gets_a_hint),
        TEST(a_percentage_is_of_the_cgroup_or_else_of_ram),
        TEST(a_setuid_program_ignores_the_environment),
        TEST(the_first_of_two_settings_counts),
        TEST(loading_waits_for_an_environment_and_happens_once),
        TEST(each_default_is_what_its_text_says),
        TEST(the_manual_matches_the_table),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
