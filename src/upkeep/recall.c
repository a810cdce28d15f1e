#include "upkeep/recall.h"

#include "cache/owner.h"
#include "heap/heap.h"
#include "page/account.h"
#include "platform/os.h"

/* Less is not worth any slow paths. */
#define MIN_FREED_BYTES (TUNED(4096, 256) * KIB)
#define MIN_HEAP_BYTES (TUNED(12, 1) * MIB)

/* A recall costs about 100 ns. Time earns them. Frees earn a few too, so that a thread that was
 * busy until it freed is still there to be recalled when time has passed. */
enum { RECALLS_PER_MS = 20, MAX_RECALLS = 2048, RECALLS_AFTER_FREES = 64 };

/* A signal handler that gets in between costs a few recalls too many or too few. */
static THREAD_LOCAL struct {
    uint64_t until_pass;
    uint64_t earned_ms;
    size_t left;
} recall;

void wr_recall_if_needed(uint64_t passes, uint64_t enough)
{
    if (wr_heap_trend.freed_bytes >= MIN_FREED_BYTES) {
        wr_heap_trend.freed_bytes = 0;
        if (account_held() >= MIN_HEAP_BYTES) recall.until_pass = enough;
        recall.left = max_size(recall.left, RECALLS_AFTER_FREES);
    }
    if (passes >= recall.until_pass || !has_cache()) return;

    uint64_t now = wr_os_now_ms();
    recall.left = min_size(recall.left + (now - recall.earned_ms) * RECALLS_PER_MS, MAX_RECALLS);
    recall.earned_ms = now;
    if (recall.left == 0) return;
    /* Frees stay fast and cost no recall, however long a burst of them is. */
    if (!wr_heap_trend.is_freeing) recall.left--;
    struct cache *cache = wr_thread_cache;
    for (size_t size_class = 1; size_class < CLASS_COUNT; size_class++)
        shared_store(&cache->floor[size_class], CLOSED_FLOOR, relaxed);
    bin_close(cache, SHELVES);
}
