#include "stats/report.h"

#include "platform/os.h"
#include "stats/heaps.h"
#include "stats/statistic.h"

#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

/* No call of put() gives more. */
enum { MAX_PIECE = 256, NO_DESCRIPTOR = -1 };

struct output {
    char *buffer;
    size_t capacity;
    size_t length;  /* of the whole text, even beyond the capacity */
    int descriptor; /* where a full buffer is emptied to */
};

static void flush(struct output *output)
{
    for (size_t done = 0; done < output->length;) {
        long count =
            syscall(SYS_write, output->descriptor, output->buffer + done, output->length - done);
        if (count > 0)
            done += (size_t)count;
        else if (count == 0 || errno != EINTR)
            break;
    }
    output->length = 0;
}

/* vsnprintf() allocates only for floating point, numbered arguments and very wide fields. */
__attribute__((format(printf, 2, 3))) static void put(struct output *output, const char *format,
                                                      ...)
{
    if (output->descriptor != NO_DESCRIPTOR && output->length + MAX_PIECE > output->capacity)
        flush(output);
    size_t room = output->capacity - min_size(output->length, output->capacity);
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(room ? output->buffer + output->length : NULL, min_size(room, MAX_PIECE),
                           format, arguments);
    va_end(arguments);
    ASSERT(length >= 0 && length < MAX_PIECE);
    output->length += (size_t)length;
}

/* The next class after `size_class` that holds something, or 0. */
static size_t next_class(const struct census *census, size_t size_class)
{
    while (++size_class < CENSUS_CLASSES)
        if (census->classes[size_class].mapped_bytes > 0) return size_class;
    return 0;
}

/* In quotes. Prometheus has escapes only for three characters, and takes the others as they are. */
static void put_quoted(struct output *output, const char *text, weir_stats_style style)
{
    put(output, "\"");
    for (unsigned char letter; (letter = (unsigned char)*text); text++) {
        if (letter == '"' || letter == '\\' || letter == '\n')
            put(output, "\\%c", letter == '\n' ? 'n' : letter);
        else if (style != WEIR_STATS_PROMETHEUS && (letter < ' ' || letter == 0x7f))
            put(output, "\\u%04x", letter);
        else
            put(output, "%c", letter);
    }
    put(output, "\"");
}

/* ---- For people ---- */

static void put_table_of_heaps(struct output *output)
{
    struct listed_heap heap = {0};
    if (!wr_heaps_next(&heap)) return;
    put(output, "\n%6s", "heap");
    for (const struct heap_figure *column = wr_heap_figures; column->name; column++)
        put(output, " %12s", column->name);
    do {
        put(output, "\n%6zu", heap.id);
        for (const struct heap_figure *column = wr_heap_figures; column->name; column++)
            put(output, " %12" PRIu64, column->read(heap.record));
        put(output, "  ");
        put_quoted(output, heap.name, WEIR_STATS_TABLE);
    } while (wr_heaps_next(&heap));
    put(output, "\n");
}

static void put_rounded(struct output *output, uint64_t bytes)
{
    static const char units[] = "KMGTPE";
    size_t unit = 0;
    for (; bytes >= MIB; bytes /= KIB) unit++;
    uint64_t tenths = (bytes * 10 + KIB / 2) / KIB;
    put(output, " %4" PRIu64 ".%" PRIu64 " %ciB", tenths / 10, tenths % 10, units[unit]);
}

static void put_table(struct output *output, const struct census *census)
{
    put(output, "weir: statistics of process %" PRIu32 "\n", wr_os_process_id());
    for (const struct statistic *row = wr_statistics; row->name; row++) {
        put(output, "%-16s %14" PRIu64, row->name, statistic_value(row, census));
        if (strstr(row->name, "_bytes"))
            put_rounded(output, statistic_value(row, census));
        else
            put(output, "%11s", "");
        put(output, "  %s\n", row->meaning);
    }
    put(output, "\n%6s", "class");
    for (const struct statistic *column = wr_class_statistics; column->name; column++)
        put(output, " %*s", (int)max_size(strlen(column->name), 12), column->name);
    for (size_t size_class = 0; (size_class = next_class(census, size_class));) {
        put(output, "\n%6s", wr_class_name(size_class).text);
        for (const struct statistic *column = wr_class_statistics; column->name; column++)
            put(output, " %*" PRIu64, (int)max_size(strlen(column->name), 12),
                statistic_value(column, &census->classes[size_class]));
    }
    put(output, "\n");
    put_table_of_heaps(output);
}

/* ---- For programs ---- */

static void put_json_of_heaps(struct output *output)
{
    const char *comma = "";
    put(output, "  \"heaps\": [");
    for (struct listed_heap heap = {0}; wr_heaps_next(&heap); comma = ",") {
        put(output, "%s\n    {\"id\": %zu, \"name\": ", comma, heap.id);
        put_quoted(output, heap.name, WEIR_STATS_JSON);
        for (const struct heap_figure *column = wr_heap_figures; column->name; column++)
            put(output, ", \"%s\": %" PRIu64, column->name, column->read(heap.record));
        put(output, "}");
    }
    put(output, "%s]\n", *comma ? "\n  " : "");
}

static void put_prometheus_of_heaps(struct output *output)
{
    for (const struct heap_figure *row = wr_heap_figures; row->name; row++) {
        const char *suffix = row->only_grows ? "_total" : "";
        struct listed_heap heap = {0};
        if (!wr_heaps_next(&heap)) return;
        put(output, "# HELP weir_heap_%s%s %s, by named heap.\n", row->name, suffix, row->meaning);
        put(output, "# TYPE weir_heap_%s%s %s\n", row->name, suffix,
            row->only_grows ? "counter" : "gauge");
        do {
            put(output, "weir_heap_%s%s{heap=", row->name, suffix);
            put_quoted(output, heap.name, WEIR_STATS_PROMETHEUS);
            put(output, ",id=\"%zu\"} %" PRIu64 "\n", heap.id, row->read(heap.record));
        } while (wr_heaps_next(&heap));
    }
}

static void put_json(struct output *output, const struct census *census)
{
    put(output, "{\n");
    for (const struct statistic *row = wr_statistics; row->name; row++)
        put(output, "  \"%s\": %" PRIu64 ",\n", row->name, statistic_value(row, census));
    put(output, "  \"class\": {");
    const char *comma = "";
    for (size_t size_class = 0; (size_class = next_class(census, size_class)); comma = ",") {
        put(output, "%s\n    \"%s\": {", comma, wr_class_name(size_class).text);
        for (const struct statistic *column = wr_class_statistics; column->name; column++)
            put(output, "\"%s\": %" PRIu64 "%s", column->name,
                statistic_value(column, &census->classes[size_class]), column[1].name ? ", " : "}");
    }
    put(output, "\n  },\n");
    put_json_of_heaps(output);
    put(output, "}\n");
}

static void put_prometheus(struct output *output, const struct census *census)
{
    for (const struct statistic *row = wr_statistics; row->name; row++) {
        const char *suffix = row->only_grows ? "_total" : "";
        put(output, "# HELP weir_%s%s %s.\n", row->name, suffix, row->meaning);
        put(output, "# TYPE weir_%s%s %s\n", row->name, suffix,
            row->only_grows ? "counter" : "gauge");
        put(output, "weir_%s%s %" PRIu64 "\n", row->name, suffix, statistic_value(row, census));
    }
    for (const struct statistic *row = wr_class_statistics; row->name; row++) {
        put(output, "# HELP weir_class_%s %s, by size class.\n", row->name, row->meaning);
        put(output, "# TYPE weir_class_%s gauge\n", row->name);
        for (size_t size_class = 0; (size_class = next_class(census, size_class));)
            put(output, "weir_class_%s{class=\"%s\"} %" PRIu64 "\n", row->name,
                wr_class_name(size_class).text, statistic_value(row, &census->classes[size_class]));
    }
    put_prometheus_of_heaps(output);
}

size_t wr_report_format(const struct census *census, weir_stats_style style, char *buffer,
                        size_t capacity)
{
    struct output output = {buffer, capacity, 0, NO_DESCRIPTOR};
    if (style == WEIR_STATS_TABLE) put_table(&output, census);
    if (style == WEIR_STATS_JSON) put_json(&output, census);
    if (style == WEIR_STATS_PROMETHEUS) put_prometheus(&output, census);
    return output.length;
}

void wr_report_print(int descriptor)
{
    struct census census;
    wr_census_take(&census, CENSUS_RESIDENT);
    /* A pipe keeps a write of this size whole among those of other processes. */
    char buffer[PIPE_BUF];
    struct output output = {buffer, sizeof buffer, 0, descriptor};
    put_table(&output, &census);
    flush(&output);
}
