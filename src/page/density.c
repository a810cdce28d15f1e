#include "page/density.h"

#include "page/account.h"
#include "platform/memory.h"

/* A huge page takes only as long as 16 to 32 small faults, so what limits their use is memory. A
 * small heap must touch half of its growth, and a larger one less, down to an eighth. */
enum { SMALL_HEAP_SHARE = 2, LARGE_HEAP_SHARE = 8 };
#define HEAP_BYTES_PER_SHARE (4 * MIB)

/* One huge page, so that a small process never pays for one. */
#define MIN_TOUCHED_BYTES (2 * MIB)

/* The kernel is asked after each step of growth. */
#define STEP_BYTES (256 * KIB)

enum verdict { ON_TRIAL, DENSE, DENSE_FOR_NEXT_REGION };

/* Any thread. */
static struct {
    OWN_LINE shared_word verdict;
    shared_word grown_bytes;
    shared_word large_bytes; /* the part of that for large blocks */
    shared_word faults_at_start;
} trial;

bool wr_heap_is_dense(void)
{
    return shared_load(&trial.verdict, relaxed) != ON_TRIAL;
}

void wr_density_note_new_region(void)
{
    uint64_t passed = DENSE_FOR_NEXT_REGION;
    if (shared_cas(&trial.verdict, &passed, DENSE, relaxed)) return;
    shared_store(&trial.grown_bytes, 0, relaxed);
    shared_store(&trial.verdict, ON_TRIAL, relaxed);
}

bool wr_density_note_growth(size_t bytes, bool for_large_blocks)
{
    if (wr_heap_is_dense()) return false;
    uint64_t grown = shared_add(&trial.grown_bytes, bytes, relaxed);
    if (grown == 0) {
        shared_store(&trial.faults_at_start, wr_os_page_faults(), relaxed);
        shared_store(&trial.large_bytes, 0, relaxed);
    }
    uint64_t large = shared_add(&trial.large_bytes, for_large_blocks ? bytes : 0, relaxed);
    if (grown == 0 || grown / STEP_BYTES == (grown + bytes) / STEP_BYTES) return false;

    /* fork() sets the count back to zero. */
    uint64_t faults = wr_os_page_faults();
    faults -= min_size(faults, shared_load(&trial.faults_at_start, relaxed));
    size_t share =
        clamp_size(account_held() / HEAP_BYTES_PER_SHARE, SMALL_HEAP_SHARE, LARGE_HEAP_SHARE);
    /* With less than two thirds, small blocks alone could account for the faults. */
    enum verdict verdict = 3 * large >= 2 * grown ? DENSE_FOR_NEXT_REGION : DENSE;
    if (faults * wr_os_page_size() >= max_size(grown / share, MIN_TOUCHED_BYTES))
        return shared_swap(&trial.verdict, verdict, relaxed) == ON_TRIAL;
    if (grown >= DENSITY_TRIAL_BYTES) shared_store(&trial.grown_bytes, 0, relaxed);
    return false;
}
