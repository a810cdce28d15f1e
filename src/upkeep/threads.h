/* How many threads the program has, as far as weir knows.
 *
 * Where weir replaces malloc it is told of each thread as that is created, and counts those. A
 * thread that glibc makes for itself goes uncounted. Otherwise weir is a bystander: it counts the
 * thread that loaded it or forked, which is the founder, and those that have a cache. */
#pragma once

#include "platform/base.h"

/* True if libc never calls this copy of weir. */
bool wr_is_bystander(void);

/* For a libweir that finds itself loaded after libc. */
void wr_become_bystander(void);

size_t wr_threads_count(void);

/* Counts a thread that is about to be created, or takes that back. */
void wr_threads_expect(void);
void wr_threads_cancel(void);

/* The calling thread is one that was expected. */
void wr_threads_arrive(void);

/* Counts the calling thread, unless it is counted already. */
void wr_threads_enrol(void);
void wr_threads_enrol_founder(void);

/* The calling thread is about to be counted by its cache instead, if weir is a bystander. */
void wr_threads_before_attach(void);

/* The calling thread is ending. */
void wr_threads_leave(void);

bool wr_threads_founder_has_ended(void);
