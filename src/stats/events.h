/* Counts of what leaves no trace in the heap for a census to find. */
#pragma once

#include "platform/atomic.h"

/* The out-of-memory handler is about to be called. */
void wr_count_handler_round(void);

/* An allocation call is about to fail for lack of memory. */
void wr_count_failure(void);

uint64_t wr_handler_rounds(void);
uint64_t wr_failures(void);

/* Live blocks that came from a sanitizer or Valgrind. Written by check/sanitizer.c. */
extern HIDDEN shared_word wr_diverted_bytes;
