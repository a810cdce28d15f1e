/* The text of a report. It leaves in one write, so that two reports do not mingle. */
#pragma once

#include "check/guard_pool.h"

/* Starts as zeros. What does not fit is dropped. */
struct page {
    size_t length;
    char text[32 * KIB];
};

void wr_page_add(struct page *page, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* A line for each frame: its function, its file, and its address there as addr2line takes it. In a
 * sandbox, or without /proc, only the address in memory. May change errno. */
void wr_page_add_stack(struct page *page, const char *deed, const struct trace *trace);

void wr_page_print(const struct page *page);
