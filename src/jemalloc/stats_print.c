/* malloc_stats_print(): jemalloc's totals, and then weir's own report. */
#include "heap/companion.h"
#include "jemalloc/figures.h"
#include "jemalloc/message.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

/* Enough unless there are many heaps. */
#define FIRST_CAPACITY (64 * KIB)

struct output {
    text_writer *write;
    void *context;
    bool is_json;
};

static void put(const struct output *output, const char *as_json, const char *as_text)
{
    const char *text = output->is_json ? as_json : as_text;
    if (*text) output->write(output->context, text);
}

static void put_figures(const struct output *output, const struct controls *weir)
{
    static const char *const names[FIGURE_COUNT] = {
        [ALLOCATED] = "allocated", [ACTIVE] = "active", [METADATA] = "metadata",
        [RESIDENT] = "resident",   [MAPPED] = "mapped", [RETAINED] = "retained",
    };
    struct figures figures = wr_figures_take(weir);
    for (size_t i = 0; i < FIGURE_COUNT; i++) {
        char text[64];
        /* Scripts look for jemalloc's line, which starts with a capital. */
        const char *name = i == ALLOCATED && !output->is_json ? "Allocated" : names[i];
        (void)snprintf(text, sizeof text, output->is_json ? "%s\"%s\": %zu" : "%s%s: %zu",
                       i > 0 ? ", " : "", name, figures.bytes[i]);
        put(output, text, text);
    }
}

/* The buffer is not a block: the report is most wanted when the heap is at its limit. */
static bool put_report(const struct output *output)
{
    weir_stats_style style = output->is_json ? WEIR_STATS_JSON : WEIR_STATS_TABLE;
    /* Each round at least doubles the room, and the number of heaps is bounded. */
    for (size_t capacity = FIRST_CAPACITY;;) {
        char *text =
            mmap(NULL, capacity, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (text == MAP_FAILED) return false;
        size_t length = weir_stats_format(style, text, capacity);
        if (length < capacity) put(output, text, text);
        munmap(text, capacity);
        if (length < capacity) return true;
        capacity = 2 * length;
    }
}

/* Of jemalloc's letters, the others leave out sections that weir does not have. */
void malloc_stats_print(text_writer *write, void *context, const char *letters)
{
    int saved_errno = errno;
    if (!letters) letters = "";
    struct output output = {write ? write : wr_write_message, context, strchr(letters, 'J')};
    const struct controls *weir = weir_private_controls(COMPANION_VERSION);

    put(&output, "{\"jemalloc\": {", "");
    if (!strchr(letters, 'g'))
        put(&output, "\"version\": \"" INTERFACE_VERSION "\", ",
            "Version: \"" INTERFACE_VERSION "\"\n");
    put(&output, "\"stats\": {", "");
    if (weir) put_figures(&output, weir);
    put(&output, "}},\n\"weir\": ", "\n");
    if (!put_report(&output)) put(&output, "null", "weir: no memory for the rest of the report\n");
    put(&output, "}\n", "");
    errno = saved_errno;
}
