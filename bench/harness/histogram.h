/* Counts of durations, in buckets about 3% wide. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum { HISTOGRAM_STEP_BITS = 5, HISTOGRAM_STEPS = 1 << HISTOGRAM_STEP_BITS };
enum { HISTOGRAM_BUCKETS = (64 - HISTOGRAM_STEP_BITS + 1) * HISTOGRAM_STEPS };

struct histogram {
    uint64_t counts[HISTOGRAM_BUCKETS];
};

static inline void histogram_add(struct histogram *histogram, uint64_t value)
{
    size_t shift = 63 - HISTOGRAM_STEP_BITS - (size_t)__builtin_clzll(value | HISTOGRAM_STEPS);
    histogram->counts[shift * HISTOGRAM_STEPS + (value >> shift)]++;
}

static inline void histogram_merge(struct histogram *into, const struct histogram *from)
{
    for (size_t i = 0; i < HISTOGRAM_BUCKETS; i++) into->counts[i] += from->counts[i];
}

/* The top of the first bucket that, with those below it, holds `share` of the values. */
static inline uint64_t histogram_quantile(const struct histogram *histogram, double share)
{
    uint64_t total = 0, seen = 0;
    for (size_t i = 0; i < HISTOGRAM_BUCKETS; i++) total += histogram->counts[i];
    size_t bucket = 0;
    for (; bucket < HISTOGRAM_BUCKETS - 1; bucket++) {
        seen += histogram->counts[bucket];
        if ((double)seen >= share * (double)total) break;
    }
    size_t shift = bucket < HISTOGRAM_STEPS ? 0 : bucket / HISTOGRAM_STEPS - 1;
    return ((uint64_t)(bucket - shift * HISTOGRAM_STEPS + 1) << shift) - 1;
}
