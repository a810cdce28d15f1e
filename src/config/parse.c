#include "config/parse.h"

#include <signal.h>

/* Later digits of a fraction are dropped, so that scale() cannot overflow on the way. */
enum { FRACTION_UNIT = 1000000000 };

struct decimal {
    uint64_t whole;
    uint64_t fraction; /* in parts of FRACTION_UNIT */
};

/* A value and its spellings, in lower case with spaces between. */
struct name {
    const char *spellings;
    uint64_t value;
};

static const struct name switches[] = {{"1 on true yes", 1}, {"0 off false no", 0}};

static const struct name size_units[] = {
    {"b byte bytes", 1},
    {"k kb ki kib", KIB},
    {"m mb mi mib", MIB},
    {"g gb gi gib", GIB},
    {"t tb ti tib", (uint64_t)1 << 40},
};

static const struct name time_units[] = {
    {"ms msec msecs millisecond milliseconds", 1},
    {"s sec secs second seconds", 1000},
    {"m min mins minute minutes", 60000},
    {"h hr hrs hour hours", 3600000},
};

/* Left out: those that cannot be caught, and those that report a fault. */
static const struct name signals[] = {
    {"hup", SIGHUP},   {"int", SIGINT},   {"quit", SIGQUIT},   {"usr1", SIGUSR1},
    {"usr2", SIGUSR2}, {"pipe", SIGPIPE}, {"alrm", SIGALRM},   {"term", SIGTERM},
    {"chld", SIGCHLD}, {"cont", SIGCONT}, {"tstp", SIGTSTP},   {"ttin", SIGTTIN},
    {"ttou", SIGTTOU}, {"urg", SIGURG},   {"xcpu", SIGXCPU},   {"xfsz", SIGXFSZ},
    {"prof", SIGPROF}, {"io", SIGIO},     {"winch", SIGWINCH}, {"vtalrm", SIGVTALRM},
    {"pwr", SIGPWR},
};

static int lower(char letter)
{
    return letter >= 'A' && letter <= 'Z' ? letter - 'A' + 'a' : letter;
}

static bool is_space(char letter)
{
    return letter == ' ' || (letter >= '\t' && letter <= '\r');
}

static bool take_prefix(struct text *text, struct text prefix)
{
    if (text->length < prefix.length) return false;
    for (size_t i = 0; i < prefix.length; i++)
        if (lower(text->start[i]) != (int)prefix.start[i]) return false;
    text_skip(text, prefix.length);
    return true;
}

static bool take(struct text *text, const char *prefix)
{
    return take_prefix(text, text_of(prefix));
}

/* The last two are no-break spaces in UTF-8, which come with "512 MB" copied from a page. */
static void skip_spaces(struct text *text)
{
    do {
        while (text->length > 0 && is_space(text->start[0])) text_skip(text, 1);
    } while (take(text, "\xc2\xa0") || take(text, "\xe2\x80\xaf"));
}

static struct text take_letters(struct text *text)
{
    struct text word = {text->start, 0};
    for (; text->length > 0 && lower(text->start[0]) >= 'a' && lower(text->start[0]) <= 'z';
         text_skip(text, 1))
        word.length++;
    return word;
}

static bool is_one_of(struct text word, const char *spellings)
{
    for (struct text list = text_of(spellings); list.length > 0;) {
        struct text rest = word;
        if (take_prefix(&rest, text_take_field(&list, ' ')) && rest.length == 0) return true;
    }
    return false;
}

static bool look_up(struct text word, const struct name *names, size_t count, uint64_t *value)
{
    for (size_t i = 0; i < count; i++) {
        *value = names[i].value;
        if (is_one_of(word, names[i].spellings)) return true;
    }
    return false;
}

/* Takes "3", "3.25" or ".25", and the spaces after it. */
static bool take_decimal(struct text *text, struct decimal *number)
{
    *number = (struct decimal){0};
    bool has_whole = text_starts_with_digit(*text);
    if (has_whole && !text_take_integer(text, &number->whole)) return false;
    if (take(text, ".")) {
        if (!text_starts_with_digit(*text)) return false;
        for (uint64_t place = FRACTION_UNIT; text_starts_with_digit(*text); text_skip(text, 1)) {
            place /= 10;
            number->fraction += place * (uint64_t)(text->start[0] - '0');
        }
    } else if (!has_whole) {
        return false;
    }
    skip_spaces(text);
    return true;
}

static bool is_zero(struct decimal number)
{
    return number.whole == 0 && number.fraction == 0;
}

/* Rounds down, but fails rather than reach 0, which means something else to every option. */
static bool scale(struct decimal number, uint64_t unit, uint64_t *value)
{
    uint64_t part = unit / FRACTION_UNIT * number.fraction +
                    unit % FRACTION_UNIT * number.fraction / FRACTION_UNIT;
    return !__builtin_mul_overflow(number.whole, unit, value) &&
           !__builtin_add_overflow(*value, part, value) && (*value > 0 || is_zero(number));
}

static struct text trim_spaces(struct text text)
{
    skip_spaces(&text);
    while (text.length > 0 && is_space(text.start[text.length - 1])) text.length--;
    return text;
}

struct text wr_parse_trim(struct text text)
{
    text = trim_spaces(text);
    bool quoted = text.length >= 2 && (text.start[0] == '"' || text.start[0] == '\'') &&
                  text.start[text.length - 1] == text.start[0];
    return quoted ? trim_spaces((struct text){text.start + 1, text.length - 2}) : text;
}

bool wr_parse_switch(struct text text, uint64_t *value)
{
    return look_up(text, switches, COUNT_OF(switches), value);
}

bool wr_parse_is_none(struct text text)
{
    return is_one_of(text, "off no false none never max unlimited infinity");
}

bool wr_parse_size(struct text text, uint64_t *value)
{
    struct decimal number;
    uint64_t unit = 1;
    bool has_point = memchr(text.start, '.', text.length) != NULL;
    if (!take_decimal(&text, &number)) return false;
    if (text.length > 0 && !look_up(text, size_units, COUNT_OF(size_units), &unit)) return false;
    /* "1.5" has lost its unit, and "500.000" may be half a million. */
    if (unit == 1 && has_point) return false;
    return scale(number, unit, value);
}

bool wr_parse_percentage(struct text text, uint64_t whole, uint64_t *value)
{
    struct decimal number;
    if (!take_decimal(&text, &number) || !text_equals(text, "%")) return false;
    if (number.whole > 100 || (number.whole == 100 && number.fraction > 0)) return false;
    if (!scale(number, whole, value)) return false;
    *value /= 100;
    return *value > 0;
}

bool wr_parse_duration(struct text text, uint64_t *value)
{
    *value = 0;
    do {
        struct decimal number;
        uint64_t unit;
        uint64_t part;
        if (!take_decimal(&text, &number)) return false;
        if (text.length == 0) return is_zero(number);
        if (!look_up(take_letters(&text), time_units, COUNT_OF(time_units), &unit) ||
            !scale(number, unit, &part) || __builtin_add_overflow(*value, part, value))
            return false;
        skip_spaces(&text);
    } while (text.length > 0);
    return true;
}

static bool is_integer(struct text text, uint64_t *value)
{
    return text_take_integer(&text, value) && text.length == 0;
}

bool wr_parse_rate(struct text text, uint64_t usual, uint64_t *value)
{
    enum { RAREST = 1000000000 };
    if (is_integer(text, value)) return *value <= RAREST;
    /* Not every word for none: "max" would mean the opposite. */
    *value = is_one_of(text, "on true yes") ? usual : 0;
    if (*value || is_one_of(text, "off false no none never")) return true;
    if (!take(&text, "1")) return false;
    skip_spaces(&text);
    if (!take(&text, "/") && !take(&text, "in")) return false;
    skip_spaces(&text);
    return is_integer(text, value) && *value > 0 && *value <= RAREST;
}

static bool is_real_time_offset(struct text text, const char *sign, uint64_t *offset)
{
    *offset = 0;
    if (text.length == 0) return true;
    return take(&text, sign) && is_integer(text, offset) &&
           *offset <= (uint64_t)(SIGRTMAX - SIGRTMIN);
}

bool wr_parse_signal(struct text text, uint64_t *value)
{
    if (is_integer(text, value)) {
        for (size_t i = 0; i < COUNT_OF(signals); i++)
            if (signals[i].value == *value) return true;
        return *value >= (uint64_t)SIGRTMIN && *value <= (uint64_t)SIGRTMAX;
    }
    (void)take(&text, "sig");
    if (take(&text, "rtmin")) {
        if (!is_real_time_offset(text, "+", value)) return false;
        *value = (uint64_t)SIGRTMIN + *value;
        return true;
    }
    if (take(&text, "rtmax")) {
        if (!is_real_time_offset(text, "-", value)) return false;
        *value = (uint64_t)SIGRTMAX - *value;
        return true;
    }
    return look_up(text, signals, COUNT_OF(signals), value);
}
