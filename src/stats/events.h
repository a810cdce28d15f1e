/* Counts of what leaves no trace in the heap for a census to find. */
#pragma once

#include "platform/atomic.h"

struct events {
    OWN_LINE shared_word handler_rounds;
    shared_word failures;
};

/* Written by any thread, through the functions below. */
extern HIDDEN struct events wr_events;

/* The out-of-memory handler is about to be called. */
void wr_count_handler_round(void);

/* An allocation call is about to fail for lack of memory. */
void wr_count_failure(void);

uint64_t wr_handler_rounds(void);
uint64_t wr_failures(void);

/* Live blocks that lie outside the heap: a sanitizer's, Valgrind's, or guarded. Written by check/.
 */
extern HIDDEN shared_word wr_diverted_bytes;
