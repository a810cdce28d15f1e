/* Allocation that reaches every tier and every kind of system call, for running under a fault. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Allocates, zeroes, aligns, resizes, trims and frees, and checks the contents of every block. Ends
 * the process on any error but NULL with ENOMEM, and returns how many of those there were. */
size_t workload_run(void);

/* The same in `count` new threads at once, with stacks of this size; 0 for the default. */
size_t workload_run_in_threads(size_t count, size_t stack_bytes);

uint64_t statistic(const char *name);
