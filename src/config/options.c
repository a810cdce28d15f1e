#include "config/options.h"

#include "config/cgroup.h"
#include "config/parse.h"
#include "platform/message.h"
#include "platform/syscall.h"

#include <errno.h>
#include <limits.h>
#include <signal.h>
#include <sys/auxv.h>
#include <sys/sysinfo.h>
#include <unistd.h>

#define PREFIX "WEIR_"

/* Messages quote at most this much of a name or a value. */
enum { QUOTE_BYTES = 64 };

/* A limit below this most likely lacks its unit. */
#define SUSPICIOUS_LIMIT (64 * KIB)

/* The most that the process can have: the limit of its cgroup, or the machine's RAM. */
static uint64_t memory_available(void)
{
    struct sysinfo machine = {0};
    struct cgroup_memory group;
    uint64_t bytes =
        UNSEEN_CALL(sysinfo, &machine) == 0 ? (uint64_t)machine.totalram * machine.mem_unit : 0;
    if (wr_cgroup_memory(&group) && (bytes == 0 || group.lowest_limit < bytes))
        bytes = group.lowest_limit;
    return bytes;
}

static bool parse_limit(struct text text, uint64_t *value)
{
    *value = 0;
    if (wr_parse_is_none(text)) return true;
    if (text.start[text.length - 1] == '%')
        return wr_parse_percentage(text, memory_available(), value);
    if (!wr_parse_size(text, value)) return false;
    uint64_t bare;
    if (text_take_integer(&text, &bare) && text.length == 0 && bare > 0 && bare < SUSPICIOUS_LIMIT)
        wr_message(PREFIX "LIMIT is only %zu bytes; for mebibytes, write %zuM", (size_t)bare,
                   (size_t)bare);
    return true;
}

static bool parse_delay(struct text text, uint64_t *value)
{
    *value = PURGE_NEVER;
    return wr_parse_is_none(text) ||
           (wr_parse_duration(text, value) && *value <= MAX_PURGE_DELAY_MS);
}

/* A copy, because programs overwrite their environment to set the process title. */
static bool parse_profile(struct text text, uint64_t *value)
{
    static char path[PATH_MAX];
    *value = 0;
    if (wr_parse_is_none(text) || wr_parse_switch(text, value)) return *value == 0;
    if (text.length >= sizeof path) return false;
    memcpy(path, text.start, text.length);
    path[text.length] = '\0';
    *value = (uintptr_t)path;
    return true;
}

static bool parse_signal(struct text text, uint64_t *value)
{
    *value = 0;
    return wr_parse_is_none(text) || text_equals(text, "0") || wr_parse_signal(text, value);
}

static bool parse_guard(struct text text, uint64_t *value)
{
    return wr_parse_rate(text, GUARD_ON, value);
}

#define SWITCH wr_parse_switch, "1/0, on/off, true/false or yes/no"

/* The table. X(name, default, the default as typed, parser, what it accepts) */
#define OPTIONS(X)                                                                               \
    X(LIMIT, 0, "none", parse_limit,                                                             \
      "a size (536870912, 512M, 0.5GiB), a share of memory (80%) or none")                       \
    X(PURGE_DELAY, 2000, "2s", parse_delay, "a time with a unit (500ms, 2s, 1m30s), 0 or never") \
    X(BACKGROUND, 1, "on", SWITCH)                                                               \
    X(HUGE_PAGES, 1, "on", SWITCH)                                                               \
    X(STATS, 0, "off", SWITCH)                                                                   \
    X(PROFILE, 0, "off", parse_profile, "the path of a file, or off")                            \
    X(PROFILE_SIGNAL, SIGUSR2, "USR2", parse_signal,                                             \
      "a signal that can be caught (USR2, SIGUSR2, 12, RTMIN+1) or none")                        \
    X(GUARD, 0, "off", parse_guard, "on, off, or N to guard one allocation in N (1, 5000)")

#define AS_ROW(name, ...) [OPTION_##name] = {PREFIX #name, __VA_ARGS__},
#define AS_DEFAULT(name, initial, ...) [OPTION_##name] = {initial},
#define AS_WORD(name, ...) " " PREFIX #name

const struct option_row wr_option_table[OPTION_COUNT] = {OPTIONS(AS_ROW)};
shared_word wr_options[OPTION_COUNT] = {OPTIONS(AS_DEFAULT)};

static shared_word load_claimed;

/* A bit for each option that has been given a value. The first setting in the environment counts,
 * as with getenv(), and none counts after wr_option_set(). */
static shared_word decided;

static bool decide(enum option_id id)
{
    uint64_t bit = (uint64_t)1 << id;
    return (shared_or(&decided, bit, relaxed) & bit) == 0;
}

/* Keeps a message to one line, whatever the environment holds. */
static const char *quote(struct text text, char buffer[static QUOTE_BYTES])
{
    size_t length = min_size(text.length, QUOTE_BYTES - 1);
    memcpy(buffer, text.start, length);
    for (size_t i = 0; i < length; i++)
        if ((unsigned char)buffer[i] < ' ') buffer[i] = '?';
    if (length < text.length) memset(buffer + length - 3, '.', 3);
    buffer[length] = '\0';
    return buffer;
}

static void load_value(enum option_id id, struct text text)
{
    const struct option_row *row = &wr_option_table[id];
    uint64_t expected = row->initial;
    uint64_t value;
    char quoted[QUOTE_BYTES];
    /* Templates of container files turn an unset variable into an empty one. */
    if (!decide(id) || text.length == 0) return;
    if (row->parse(text, &value)) {
        /* Release: the profile's path is whole for the acquire in option_path(). The CAS fails if
         * wr_option_set() has come between. */
        (void)shared_cas(&wr_options[id], &expected, value, release);
    } else {
        wr_message("ignoring %s=\"%s\": expected %s; the default is %s", row->name,
                   quote(text, quoted), row->accepts, row->initial_text);
    }
}

static void load_variable(struct text variable)
{
    struct text name = text_take_field(&variable, '=');
    for (enum option_id id = 0; id < OPTION_COUNT; id++) {
        if (!text_equals(name, wr_option_table[id].name)) continue;
        load_value(id, wr_parse_trim(variable));
        return;
    }
    char quoted[QUOTE_BYTES];
    wr_message("ignoring unknown option \"%s\"; the options are" OPTIONS(AS_WORD),
               quote(name, quoted));
}

/* Not strncmp(): this may be the first malloc, and a wrapper of that may be what called it. */
static bool has_prefix(const char *variable)
{
    for (const char *letter = PREFIX; *letter; letter++)
        if (*variable++ != *letter) return false;
    return true;
}

void wr_options_load(void)
{
    /* The dynamic linker can allocate before libc has set `environ`. */
    if (shared_load(&load_claimed, relaxed) || !environ) return;
    if (shared_swap(&load_claimed, 1, relaxed)) return;
    int saved = errno;
    for (char **variable = environ; *variable; variable++)
        if (has_prefix(*variable) && !getauxval(AT_SECURE)) load_variable(text_of(*variable));
    errno = saved;
}

uint64_t wr_option_set(enum option_id id, uint64_t value)
{
    wr_options_load();
    (void)decide(id);
    /* Release: as in load_value(). */
    return shared_swap(&wr_options[id], value, release);
}
