/* Which allocations are sampled. Think of a thread's allocations as one line of bytes, with marks
 * on it at random gaps of a half to one and a half SAMPLE_INTERVALs. A block that covers a mark is
 * sampled. Every byte is equally likely to be marked, so a sample stands for SAMPLE_INTERVAL bytes
 * without bias. The gaps vary enough not to fall in step with a loop, and have a twelfth of the
 * variance of exponential ones. */
#include "platform/atomic.h"
#include "platform/hash.h"
#include "profile/profile.h"

enum { SHORTEST_GAP = SAMPLE_INTERVAL / 2 };
_Static_assert((int)ALWAYS_SAMPLED <= (int)SHORTEST_GAP, "no block may cover two marks");

THREAD_LOCAL uint32_t wr_profile_countdown[SAMPLE_LANES];

static uint32_t random_below(uint32_t bound)
{
    static struct {
        OWN_LINE shared_word count;
    } draws;
    /* The address differs from run to run. */
    uint64_t seed = scramble((uintptr_t)&draws);
    return (uint32_t)(scramble(seed + shared_add(&draws.count, 1, relaxed)) % bound);
}

/* The distance from an arbitrary byte to the next mark. Its density is flat up to the shortest gap
 * and then falls in a straight line, with half of the weight in each part. Starting with a whole
 * gap instead would hide threads that allocate little. */
static uint32_t first_gap(void)
{
    if (random_below(2)) return 1 + random_below(SHORTEST_GAP);
    uint32_t one = random_below(SAMPLE_INTERVAL), other = random_below(SAMPLE_INTERVAL);
    return 1 + SHORTEST_GAP + (one < other ? one : other);
}

bool wr_profile_should_sample(size_t size)
{
    if (size >= ALWAYS_SAMPLED) return true;
    uint32_t left = *profile_countdown(size);
    if (left == 0) left = first_gap();
    bool sampled = left <= size;
    if (sampled) left += SHORTEST_GAP + random_below(SAMPLE_INTERVAL + 1);
    *profile_countdown(size) = left - (uint32_t)size;
    return sampled;
}
