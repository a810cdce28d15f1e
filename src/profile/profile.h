/* The heap profiler as the allocation paths see it. All of this is lock-free, leaves errno alone
 * and never calls malloc. A signal handler may enter it anywhere: to the tables that is one more
 * thread. */
#pragma once

#include "platform/base.h"

enum {
    /* The mean distance between two samples, in allocated bytes. */
    SAMPLE_INTERVAL = 256 * 1024,
    /* From this size up, every block is sampled and stands only for itself. */
    ALWAYS_SAMPLED = SAMPLE_INTERVAL / 2,
    /* Sizes of different magnitude count down separately, so that heavy traffic of one size adds
     * no noise to the estimate of another. */
    SAMPLE_LANES = 8,
};

/* Bytes up to and including the next sampled one; 0 until the thread first uses the lane. An update
 * is one load and one store. If a signal handler comes between them, its bytes are counted again,
 * which moves the marks and leaves them as dense. */
extern HIDDEN THREAD_LOCAL uint32_t wr_profile_countdown[SAMPLE_LANES];

ALWAYS_INLINE volatile uint32_t *profile_countdown(size_t size)
{
    return &wr_profile_countdown[highest_bit(size | 1) % SAMPLE_LANES];
}

/* Called once for each allocation while profiling. */
bool wr_profile_should_sample(size_t size);

/* The same in two inline steps, for a path that may yet fail and fall back on the call above. If
 * the first is true, the allocation is not sampled, and the second counts it. */
ALWAYS_INLINE bool wr_profile_can_skip(size_t size)
{
    return size < ALWAYS_SAMPLED && size < *profile_countdown(size);
}

ALWAYS_INLINE void wr_profile_skip(size_t size)
{
    /* A signal handler may have used up the room since. The next byte is then sampled. */
    uint32_t left = *profile_countdown(size);
    *profile_countdown(size) = left > size ? left - (uint32_t)size : 1;
}

/* Charges a sampled block to the calling stack. `size` is what wr_profile_should_sample() was
 * given. Without memory for the record, the sample is counted as lost. */
void wr_profile_record(void *block, size_t size);

/* Called before the heap frees `block`. Does nothing if it was not sampled. */
void wr_profile_forget(void *block);

/* The same for all blocks of a named heap that is about to be destroyed. Visits every sample. */
void wr_profile_forget_heap(uint32_t heap_key);

/* NULL if `block` was not sampled. Valid until the block is resized or freed. */
struct sample *wr_profile_find(const void *block);

/* The copy of a sampled block is live under the same stack, but is no new allocation. Either of the
 * two may be the one that is freed. */
void wr_profile_copy(const struct sample *original, void *copy);

/* A resize may free the old address, and another thread may be given it and record it before the
 * resize returns. So the record gives up its address first:
 *
 *     struct sample *sample = wr_profile_detach(old);     NULL if `old` was not sampled
 *     block = wr_heap_serve(request);
 *     if (block) wr_profile_discard(sample);              then record `block` if it is sampled
 *     else wr_profile_reattach(sample, old);              needs no memory, so it cannot fail
 *
 * The last two accept NULL. */
struct sample *wr_profile_detach(void *block);
void wr_profile_discard(struct sample *sample);
void wr_profile_reattach(struct sample *sample, void *block);

/* How many samples could not be recorded. */
uint64_t wr_profile_lost_samples(void);
