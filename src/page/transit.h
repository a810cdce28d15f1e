/* Room that is in transit. Memory that a purge has taken is neither to be had nor credited yet, and
 * addresses that a thread is opening may be the last. These bracket such times, so that another
 * thread's allocation does not fail on account of them. */
#pragma once

#include "platform/base.h"

void wr_transit_begin(void);
void wr_transit_end(void);

/* The counts leave out the caller's own, among them any that a signal handler has interrupted. */
uint64_t wr_transits_begun(void);
uint64_t wr_transits_ended(void);

/* Sleeps until no other thread's is under way, but no longer than a large purge takes. */
void wr_transit_await(void);

void wr_transit_after_fork(void);
