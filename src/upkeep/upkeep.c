#include "upkeep/upkeep.h"

#include "upkeep/decay.h"
#include "upkeep/lifecycle.h"
#include "upkeep/reclaim.h"
#include "upkeep/scavenger.h"

/* True if it did a step. */
static bool upkeep_after_free(void)
{
    if (wr_scavenger_wake()) return false;
    wr_decay_tick();
    return wr_decay_step();
}

static void upkeep_after_alloc(void)
{
    wr_scavenger_start_if_due();
    /* Growth does not wait for the scavenger's next tick. */
    wr_decay_note_growth();
    if (!upkeep_after_free()) wr_decay_tidy_step();
}

void *wr_heap_serve(const struct request *request)
{
    if (request->size > MAX_BLOCK_BYTES || request->alignment > MAX_BLOCK_BYTES) return NULL;
    if (unlikely(!has_cache())) wr_thread_start_in_calloc(request->zeroed ? request->size : 0);
    void *block = wr_heap_attempt(request);
    if (!block) block = wr_reclaim_and_retry(request);
    upkeep_after_alloc();
    return block;
}

void wr_heap_free(void *block, const char *call)
{
    ensure_thread_started();
    wr_heap_release(block, call);
    upkeep_after_free();
}
