/* Samples in pprof's format: a gzipped protocol buffer. */
#pragma once

#include "profile/stacks.h"

/* What a profile is made from. */
struct profile_source {
    const char *process;               /* its folder in /proc; NULL for the caller's own */
    uintptr_t program_code, weir_code; /* an address in each */
    const struct call_stack *newest;   /* in the caller's memory */
    uint64_t lost_samples;
    uint64_t duration_ns; /* up to now; 0 if the samples are of the process's whole life */
};

/* Returns 0 or an error number, and may change errno. Takes no lock, stops no thread and uses
 * neither the heap nor much stack, so it can run in a signal handler. */
int wr_pprof_write(int descriptor, const struct profile_source *source);
