/* Google Benchmark, for workloads written in C.
 *
 * A workload runs once, from fixed seeds. Only the part between bench_start() and bench_stop() is
 * timed. Most workloads leave those two calls to steady.h. */
#pragma once

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

struct bench;

struct workload {
    const char *name; /* "family/variant"; NULL ends a table */
    void (*run)(struct bench *bench, size_t argument);
    size_t argument;
    const char *summary;
};

/* The clocks count wall time and the CPU time of the whole process. Call these once each, from the
 * thread that entered the workload. An operation is one block's life unless the summary differs. */
void bench_start(struct bench *bench);
void bench_stop(struct bench *bench, size_t operations);

/* Adds a named figure to the result. */
void bench_report(struct bench *bench, const char *name, double value);

/* `amount` times the --work factor, and at least 1. */
size_t bench_work(size_t amount);

/* Runs the workloads that the command line selects. NULL ends `tables`. */
int bench_main(int argc, char **argv, const struct workload *const *tables);

#ifdef __cplusplus
}
#endif
