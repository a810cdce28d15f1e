#include "ctl/view.h"

#include "ctl/words.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <wchar.h>

/* From these widths on there is room for the rates, and for the range of each chart. */
enum { WIDE_COLUMNS = 64, WIDEST_COLUMNS = 100 };

/* A chart's height stands for at least this much, so that noise does not look like growth. */
#define MIN_CHART_BYTES MIB
enum { MIN_CHART_SHARE = 128, CHART_LEVELS = 8, MAX_GLYPH_BYTES = 3 };

struct frame {
    struct view view;
    const struct trend *trend;
    size_t rows_used;
    size_t length;
    char line[HISTORY * MAX_GLYPH_BYTES + 512];
};

__attribute__((format(printf, 2, 3))) static void put(struct frame *frame, const char *format, ...)
{
    size_t room = sizeof frame->line - frame->length;
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(frame->line + frame->length, room, format, arguments);
    va_end(arguments);
    frame->length += min_size((size_t)length, room - 1);
}

/* What the locale cannot show comes out as '?'. */
static void print_clipped(const char *text, size_t length, size_t columns)
{
    size_t used = 0;
    for (size_t at = 0; at < length;) {
        wchar_t letter;
        size_t bytes = mbrtowc(&letter, text + at, length - at, &(mbstate_t){0});
        int width = bytes > 0 && bytes <= length - at ? wcwidth(letter) : -1;
        if (used + (size_t)(width < 0 ? 1 : width) > columns) break;
        if (width < 0)
            putchar('?');
        else
            fwrite(text + at, 1, bytes, stdout);
        used += (size_t)(width < 0 ? 1 : width);
        at += width < 0 ? 1 : bytes;
    }
}

enum weight { PLAIN, BOLD };

/* On a screen each row is placed, since a newline after the last would scroll. */
static void end_line(struct frame *frame, enum weight weight)
{
    struct view view = frame->view;
    size_t length = frame->length;
    frame->length = 0;
    if (frame->rows_used == view.rows) return;
    frame->rows_used++;
    if (view.is_screen)
        printf("\033[%zuH\033[K%s", frame->rows_used, weight == BOLD ? "\033[1m" : "");
    print_clipped(frame->line, length, view.columns);
    fputs(view.is_screen ? "\033[m" : "\n", stdout);
}

static bool is_wide(const struct frame *frame)
{
    return frame->view.columns >= WIDE_COLUMNS;
}

static void put_rate(struct frame *frame, int64_t change)
{
    if (!is_wide(frame)) return;
    uint64_t ms = max_size(frame->trend->latest_ms - frame->trend->first_ms, 1);
    double rate = (double)change * 1000 / (double)ms;
    put(frame, " %10s/s", change_words(rate > -9e18 && rate < 9e18 ? (int64_t)rate : 0).text);
}

/* ---- The totals ---- */

static void put_title(struct frame *frame)
{
    const struct trend *trend = frame->trend;
    uint64_t seconds = (trend->latest_ms - trend->first_ms) / 1000, threads = trend->census.threads;
    put(frame, "%d %s  %" PRIu64 ":%02" PRIu64, trend->target->pid, trend->target->name,
        seconds / 60, seconds % 60);
    if (trend->census.limit_bytes)
        put(frame, "  limit %s", size_words(trend->census.limit_bytes).text);
    if (trend->census.failures) put(frame, "  %" PRIu64 " failed", trend->census.failures);
    if (is_wide(frame)) put(frame, "  %" PRIu64 " thread%s", threads, threads == 1 ? "" : "s");
    if (is_wide(frame) && frame->view.is_screen) put(frame, "  (q quits)");
    end_line(frame, BOLD);
}

static uint64_t value_at(const struct trend *trend, enum series series, size_t readings_ago)
{
    return trend->history[(trend->readings - 1 - readings_ago) % HISTORY][series];
}

/* A column for each reading, from the least of them at the bottom. */
static void put_chart(struct frame *frame, enum series series)
{
    static const char *const blocks[CHART_LEVELS] = {"▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"};
    static const char marks[CHART_LEVELS + 1] = "_.:-=+*#";
    enum { RANGE_COLUMNS = 24 };
    const struct trend *trend = frame->trend;
    bool has_range = frame->view.columns >= WIDEST_COLUMNS;
    size_t used = frame->length + 2 + (has_range ? RANGE_COLUMNS : 0);
    size_t room = min_size(frame->view.columns - min_size(frame->view.columns, used), HISTORY);
    size_t count = min_size(room, trend->readings);
    uint64_t low = UINT64_MAX, high = 0;
    for (size_t i = 0; i < count; i++) {
        low = min_size(low, value_at(trend, series, i));
        high = max_size(high, value_at(trend, series, i));
    }
    if (has_range) put(frame, "  %9s to %9s", size_words(low).text, size_words(high).text);
    put(frame, "  ");
    uint64_t height = max_size(high - low, max_size(MIN_CHART_BYTES, high / MIN_CHART_SHARE));
    while (count-- > 0) {
        size_t level = (value_at(trend, series, count) - low) / (height / CHART_LEVELS + 1);
        if (frame->view.has_unicode)
            put(frame, "%s", blocks[level]);
        else
            put(frame, "%c", marks[level]);
    }
}

static void put_totals(struct frame *frame)
{
    static const char *const names[SERIES] = {"live", "cached", "dirty", "charged", "rss"};
    for (enum series series = 0; series < SERIES; series++) {
        uint64_t now = value_at(frame->trend, series, 0);
        put(frame, "%-7s %10s", names[series], size_words(now).text);
        put_rate(frame, (int64_t)(now - frame->trend->first[series]));
        put_chart(frame, series);
        end_line(frame, PLAIN);
    }
}

/* ---- Size classes and heaps ---- */

enum { HEADING_ROWS = 2 };

static void put_heading(struct frame *frame, const char *detail, const char *name)
{
    end_line(frame, PLAIN);
    put(frame, "%10s", "growth");
    if (is_wide(frame)) put(frame, " %12s", "rate");
    put(frame, " %10s", "live");
    if (is_wide(frame)) put(frame, " %10s", detail);
    put(frame, "  %s", name);
    end_line(frame, BOLD);
}

static void put_holders(struct frame *frame, const struct holders *holders, size_t rows)
{
    bool are_heaps = holders == &frame->trend->heaps;
    if (rows <= HEADING_ROWS) return;
    put_heading(frame, are_heaps ? "limit" : "blocks", are_heaps ? "heap" : "size class");
    rows -= HEADING_ROWS;
    for (size_t i = 0; i < holders->count && rows > 0; i++) {
        const struct holder *holder = &holders->all[i];
        if (!are_heaps && holder->live_bytes == 0 && growth_of(holder) == 0) continue;
        put(frame, "%10s", change_words(growth_of(holder)).text);
        put_rate(frame, growth_of(holder));
        put(frame, " %10s", size_words(holder->live_bytes).text);
        if (is_wide(frame) && are_heaps) put(frame, " %10s", limit_words(holder->detail).text);
        if (is_wide(frame) && !are_heaps) put(frame, " %10" PRIu64, holder->detail);
        put(frame, "  %s", holder->name);
        end_line(frame, PLAIN);
        rows--;
    }
}

void view_draw(struct view view, const struct trend *trend)
{
    struct frame frame = {.view = view, .trend = trend};
    put_title(&frame);
    put_totals(&frame);
    size_t left = view.rows - frame.rows_used;
    size_t for_heaps =
        trend->heaps.count ? min_size(trend->heaps.count + HEADING_ROWS, left / 2) : 0;
    if (for_heaps <= HEADING_ROWS) for_heaps = 0;
    put_holders(&frame, &trend->classes, left - for_heaps);
    if (for_heaps) put_holders(&frame, &trend->heaps, view.rows - frame.rows_used);
    if (!view.is_screen)
        putchar('\n');
    else if (frame.rows_used < view.rows)
        printf("\033[%zuH\033[J", frame.rows_used + 1);
}
