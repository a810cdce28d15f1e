#include "check/guard_text.h"

#include "platform/os.h"
#include "platform/syscall.h"
#include "profile/mappings.h"

#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

void wr_page_add(struct page *page, const char *format, ...)
{
    size_t room = sizeof page->text - page->length;
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(page->text + page->length, room, format, arguments);
    va_end(arguments);
    if (length > 0) page->length += min_size((size_t)length, room - 1);
}

/* Empty strings for what is unknown. */
struct frame {
    char function[160], file[256];
    uintptr_t address;
};

static void describe(struct frame *frame, const struct mapping *mapping, struct image image)
{
    struct location location = {.address = frame->address};
    frame->address = wr_image_address(image, location.address - mapping->start + mapping->offset);
    wr_image_name(image, location.address - frame->address,
                  &(struct locations){.all = &location, .count = 1});
    (void)snprintf(frame->function, sizeof frame->function, "%s",
                   location.function ? location.function : "");
    (void)snprintf(frame->file, sizeof frame->file, "%.255s", mapping->path);
}

static void describe_all(struct frame *frames, const struct trace *trace)
{
    struct lines lines;
    struct mapping mapping;
    if (wr_os_is_confined() || !wr_mappings_open(&lines, NULL)) return;
    while (wr_mappings_next(&lines, &mapping)) {
        struct image image = {0};
        for (size_t i = 0; i < TRACE_FRAMES && mapping.path[0]; i++) {
            if (trace->frames[i] < mapping.start || trace->frames[i] >= mapping.end) continue;
            if (!image.bytes) image = wr_mapping_image(&mapping, NULL);
            describe(&frames[i], &mapping, image);
        }
        wr_image_close(image);
    }
    wr_lines_close(&lines);
}

void wr_page_add_stack(struct page *page, const char *deed, const struct trace *trace)
{
    struct frame frames[TRACE_FRAMES] = {0};
    size_t depth = 0, first = 0;
    for (; depth < TRACE_FRAMES && trace->frames[depth]; depth++)
        frames[depth].address = trace->frames[depth];
    describe_all(frames, trace);
    while (first + 1 < depth && strncmp(frames[first].function, "wr_", 3) == 0) first++;

    wr_page_add(page, "  %s at:\n", deed);
    for (size_t i = first; i < depth; i++) {
        const struct frame *frame = &frames[i];
        wr_page_add(page, "    #%zu %s (%s%s%#zx)\n", i - first,
                    frame->function[0] ? frame->function : "?", frame->file,
                    frame->file[0] ? "+" : "", frame->address);
    }
}

void wr_page_print(const struct page *page)
{
    for (size_t done = 0; done < page->length;) {
        long written = UNSEEN_CALL(write, STDERR_FILENO, page->text + done, page->length - done);
        if (written <= 0) return;
        done += (size_t)written;
    }
}
