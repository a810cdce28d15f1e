#include "config/parse.h"
#include "support/test.h"

#include <signal.h>

typedef bool parser(struct text text, uint64_t *value);

static void reads(parser *parse, const char *text, uint64_t expected)
{
    uint64_t value = 0;
    if (!parse(wr_parse_trim(text_of(text)), &value)) fail_msg("rejected \"%s\"", text);
    if (value != expected) fail_msg("\"%s\" gave %zu, not %zu", text, value, expected);
}

static void rejects(parser *parse, const char *text)
{
    uint64_t value = 0;
    if (parse(wr_parse_trim(text_of(text)), &value)) fail_msg("\"%s\" gave %zu", text, value);
}

#define TEXTS(...) ((const char *const[]){__VA_ARGS__, NULL})

static void reads_all(parser *parse, uint64_t expected, const char *const *texts)
{
    for (; *texts; texts++) reads(parse, *texts, expected);
}

static void rejects_all(parser *parse, const char *const *texts)
{
    for (; *texts; texts++) rejects(parse, *texts);
}

TEST(sizes_are_read_as_people_write_them)
{
    reads_all(wr_parse_size, 512 * MIB,
              TEXTS("536870912", "512M", "512m", "512MB", "512MiB", "512Mi", "0.5G", ".5gb",
                    "512 MB", " 512M ", "512M\r", "\t512M\r\n", "\"512M\"", "'512 MB'\r", "524288k",
                    "536870912 bytes", "0512M", "512.0M", "512\xc2\xa0MB",
                    "0.500000000000000000000G"));
    reads(wr_parse_size, "0", 0);
    reads(wr_parse_size, "1.5T", 1536 * GIB);
    reads(wr_parse_size, "0.1G", 107374182);
    reads(wr_parse_size, "18446744073709551615", UINT64_MAX);
}

TEST(doubtful_sizes_are_rejected)
{
    rejects_all(wr_parse_size,
                TEXTS("", "M", ".", "1.M", "-1", "-1G", "1,5G", "1,024", "500.000", "1.5", "1 024",
                      "1e9", "0x100", "512X", "512MBB", "512M x", "1G512M", "1.2.3G", "\"512M",
                      "0.0001K", "18446744073709551616", "16777216T", "80%"));
}

static bool share_of_a_million(struct text text, uint64_t *value)
{
    return wr_parse_percentage(text, 1000000, value);
}

TEST(percentages_are_above_0_and_at_most_100)
{
    reads(share_of_a_million, "80%", 800000);
    reads(share_of_a_million, " 80 %\r", 800000);
    reads(share_of_a_million, "12.5%", 125000);
    reads(share_of_a_million, "100%", 1000000);
    rejects_all(share_of_a_million,
                TEXTS("%", "0%", "101%", "100.1%", "-5%", "80", "80%%", "80M%", "0.00001%"));
}

TEST(switches_take_four_spellings_in_any_case)
{
    reads_all(wr_parse_switch, 1, TEXTS("1", "on", "ON", "true", "True", "yes", "yEs", " on\r"));
    reads_all(wr_parse_switch, 0, TEXTS("0", "off", "Off", "false", "FALSE", "no", "No", "'no'"));
    rejects_all(wr_parse_switch, TEXTS("", "2", "o", "onn", "1 on", "tru", "-1"));
}

TEST(durations_need_a_unit)
{
    reads_all(wr_parse_duration, 90000,
              TEXTS("90s", "90 sec", "90 Seconds", "90000ms", "1.5m", "1.5min", "1m30s", "1m 30s",
                    "0.025h", " 90S\r"));
    reads_all(wr_parse_duration, 0, TEXTS("0", "0s", "0.0 ms"));
    rejects_all(wr_parse_duration,
                TEXTS("", "2", "2000", "s", "1m30", "-1", "-1s", "0.5ms", "1,5s", "2 weeks", "1s!",
                      "18446744073709551615s", "18446744073709551615ms1ms"));
}

TEST(signals_are_names_or_numbers_that_can_be_caught)
{
    reads_all(wr_parse_signal, SIGUSR2, TEXTS("12", "USR2", "SIGUSR2", "sigusr2", "usr2\r"));
    reads(wr_parse_signal, "RTMIN", (uint64_t)SIGRTMIN);
    reads(wr_parse_signal, "SIGRTMIN+3", (uint64_t)SIGRTMIN + 3);
    reads(wr_parse_signal, "rtmax-1", (uint64_t)SIGRTMAX - 1);
    reads(wr_parse_signal, "40", 40);
    rejects_all(wr_parse_signal,
                TEXTS("", "0", "9", "KILL", "SIGSTOP", "SEGV", "11", "32", "65", "SIG", "USR3",
                      "RTMIN+99", "RTMIN-1", "RTMAX+1", "RTMIN+", "12x"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sizes_are_read_as_people_write_them),
        cmocka_unit_test(doubtful_sizes_are_rejected),
        cmocka_unit_test(percentages_are_above_0_and_at_most_100),
        cmocka_unit_test(switches_take_four_spellings_in_any_case),
        cmocka_unit_test(durations_need_a_unit),
        cmocka_unit_test(signals_are_names_or_numbers_that_can_be_caught),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
