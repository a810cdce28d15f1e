/* A background thread that packs the table's entries together when deletions have left gaps. */
#pragma once

#include <stdbool.h>

/* The thread runs until the descriptor `stop` is readable. False, with errno set, on failure. */
bool defrag_start(int stop);

/* Waits for the thread to end. */
void defrag_join(void);
