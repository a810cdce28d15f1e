#include "commands.h"

#include "table.h"

#include <string.h>
#include <strings.h>
#include <urcu/urcu-memb.h>
#include <weir/weir.h>

/* Enough for the length and the two line endings around a bulk string. */
enum { BULK_OVERHEAD = 32 };

static const char out_of_memory[] = "-OOM not enough memory\r\n";

static bool is_word(struct text text, const char *word)
{
    return text.length == strlen(word) && strncasecmp(text.data, word, text.length) == 0;
}

static void reply_number(struct buffer *output, const char *prefix, size_t number)
{
    buffer_append_string(output, prefix);
    buffer_append_number(output, number);
    buffer_append_string(output, "\r\n");
}

/* Replies and returns 0, or returns how much room `output` needs first. */
static size_t try_get(struct text key, struct buffer *output)
{
    urcu_memb_read_lock();
    struct text value = {0};
    bool found = table_find(key, &value);
    bool fits = value.length + BULK_OVERHEAD <= buffer_room(output);
    if (fits && found) {
        reply_number(output, "$", value.length);
        buffer_append(output, value.data, value.length);
        buffer_append_string(output, "\r\n");
    } else if (fits) {
        buffer_append_string(output, "$-1\r\n");
    }
    urcu_memb_read_unlock();
    return fits ? 0 : value.length + BULK_OVERHEAD;
}

/* The buffer grows between sections, where an allocation can wait for evicted entries. */
static void run_get(const struct request *request, struct buffer *output)
{
    size_t needed = try_get(request->words[1], output);
    while (needed > 0 && buffer_reserve(output, needed))
        needed = try_get(request->words[1], output);
    if (needed > 0) buffer_append_string(output, out_of_memory);
}

static void run_set(const struct request *request, struct buffer *output)
{
    bool stored = table_set(request->words[1], request->words[2]);
    buffer_append_string(output, stored ? "+OK\r\n" : out_of_memory);
}

static void run_del(const struct request *request, struct buffer *output)
{
    size_t deleted = 0;
    for (size_t i = 1; i < request->count; i++) deleted += table_delete(request->words[i]);
    reply_number(output, ":", deleted);
}

static void run_dbsize(const struct request *request, struct buffer *output)
{
    (void)request;
    reply_number(output, ":", table_count());
}

static void run_ping(const struct request *request, struct buffer *output)
{
    (void)request;
    buffer_append_string(output, "+PONG\r\n");
}

static const struct command {
    const char *name;
    size_t min_words;
    size_t max_words;
    void (*run)(const struct request *request, struct buffer *output);
} commands[] = {
    {"GET", 2, 2, run_get},       {"SET", 3, 3, run_set},   {"DEL", 2, MAX_WORDS, run_del},
    {"DBSIZE", 1, 1, run_dbsize}, {"PING", 1, 1, run_ping},
};

static bool is_http(const struct request *request)
{
    return request->is_line && request->count == 3 &&
           (is_word(request->words[2], "HTTP/1.1") || is_word(request->words[2], "HTTP/1.0"));
}

static void append_metrics(struct buffer *output)
{
    /* As with snprintf(), a result that does not fit says how much room it takes. */
    size_t length = 0;
    while (buffer_reserve(output, length + 1)) {
        size_t room = buffer_room(output);
        length = weir_stats_format(WEIR_STATS_PROMETHEUS, output->data + output->length, room);
        if (length < room) {
            output->length += length;
            return;
        }
    }
    output->failed = true;
}

/* The body ends where the connection does. */
static void answer_http(const struct request *request, struct buffer *output)
{
    if (!is_word(request->words[0], "GET") || !is_word(request->words[1], "/metrics")) {
        buffer_append_string(output, "HTTP/1.0 404 Not Found\r\n\r\n");
        return;
    }
    buffer_append_string(output, "HTTP/1.0 200 OK\r\n"
                                 "Content-Type: text/plain; version=0.0.4\r\n\r\n");
    append_metrics(output);
}

bool command_run(const struct request *request, struct buffer *output)
{
    if (request->count == 0) return true;
    if (is_http(request)) {
        answer_http(request, output);
        return false;
    }
    for (size_t i = 0; i < sizeof commands / sizeof commands[0]; i++) {
        const struct command *command = &commands[i];
        if (!is_word(request->words[0], command->name)) continue;
        if (request->count < command->min_words || request->count > command->max_words)
            buffer_append_string(output, "-ERR wrong number of arguments\r\n");
        else
            command->run(request, output);
        return true;
    }
    buffer_append_string(output, "-ERR unknown command\r\n");
    return true;
}
