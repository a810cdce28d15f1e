#include "mode/profiled.h"

#include "cache/pool.h"
#include "config/options.h"
#include "mode/mode.h"
#include "platform/os.h"
#include "platform/process.h"
#include "profile/profile.h"
#include "profile/samples.h"
#include "span/named.h"

/* ---- The lease ---- */

/* A bin that is being opened just now is missed, until the next term begins. */
static void close_caches(void)
{
    for (size_t index = 0, count = table_count(&wr_caches); index < count; index++)
        cache_close(cache_at(index));
}

uint64_t wr_lease_begin(void)
{
    uint64_t session = shared_add(&wr_samples.sessions, 1, relaxed) + 1;
    /* Whoever is handed a sampled block has seen this too, and so frees it here. */
    shared_or(&wr_modes_chosen, modes_on() | bit_range(MODE_profiled, 1), relaxed);
    shared_store(wr_process_word(PROCESS_LESSEE), LESSEE_SILENT, relaxed);
    shared_store(&wr_watch_ends_ms, (wr_os_now_ms() + LEASE_TERM_MS) | 1, relaxed);
    close_caches();
    return session;
}

/* A failed CAS means that another thread has dealt with it. ABA: the times only grow, and a
 * request's is odd where a review's is even, so a review cannot end a lease that has begun since.
 */
void wr_lease_review(void)
{
    uint64_t ends = shared_load(&wr_watch_ends_ms, relaxed);
    if (!ends) return;
    shared_word *lessee = wr_process_word(PROCESS_LESSEE);
    if (shared_load(lessee, relaxed) != NO_LESSEE) {
        uint64_t now = wr_os_now_ms(), renews = LESSEE_RENEWS;
        uint64_t next = round_down(now + LEASE_TERM_MS, 2);
        if (now < ends || !shared_cas(&wr_watch_ends_ms, &ends, next, relaxed)) return;
        if (shared_cas(lessee, &renews, LESSEE_SILENT, relaxed)) {
            close_caches();
            return;
        }
        ends = next;
    }
    (void)shared_cas(&wr_watch_ends_ms, &ends, 0, relaxed);
}

static bool is_sampling(void)
{
    return option(OPTION_PROFILE) || is_leased();
}

bool wr_profiled_minds(const void *block)
{
    return is_sampling() || wr_profile_find(block);
}

/* ---- The mode ---- */

static bool start(void)
{
    if (!option(OPTION_PROFILE)) return shared_load(&wr_samples.sessions, relaxed);
    heap_watch();
    return true;
}

/* A cached block that ends before the next sampled byte. */
static void *shortcut(size_t size, size_t padded)
{
    const struct mode *below = first_mode(modes_below(MODE_profiled));
    if (!is_sampling()) return below->shortcut ? below->shortcut(size, padded) : NULL;
    void *block;
    if (below != &wr_plain_mode || !wr_profile_can_skip(size) || !heap_try_watched(padded, &block))
        return NULL;
    wr_profile_skip(size);
    return block;
}

/* The prefix keeps its frame out of profiles. */
static void *wr_serve_profiled(const struct request *request)
{
    void *(*serve)(const struct request *) = MODE_CALL(modes_below(MODE_profiled), serve);
    bool sampled = is_sampling() && wr_profile_should_sample(request->size);
    struct sample *old_sample = request->old ? wr_profile_detach(request->old) : NULL;
    void *block = NULL;
    if (sampled && wr_named_is_open(request->heap))
        shared_store(&named_at(request->heap)->is_sampled, true, relaxed);
    if (sampled && needs_tracking(request->size)) {
        struct request tracked = *request;
        tracked.tracked = true;
        block = serve(&tracked);
        /* Tracked blocks need spans of their own. Without room for one, the sample is dropped. */
        sampled = block != NULL;
    }
    if (!block) block = serve(request);
    if (!block) {
        wr_profile_reattach(old_sample, request->old);
        return NULL;
    }
    wr_profile_discard(old_sample);
    if (sampled) wr_profile_record(block, request->size);
    return block;
}

static void forget_and_free(void *block, const char *call)
{
    wr_profile_forget(block);
    MODE_CALL(modes_below(MODE_profiled), free)(block, call);
}

static void forget_and_destroy(uint64_t handle)
{
    if (wr_named_is_open(handle) && shared_load(&named_at(handle)->is_sampled, relaxed))
        wr_profile_forget_heap((uint32_t)handle);
    MODE_CALL(modes_below(MODE_profiled), destroy)(handle);
}

static void *defrag_copy(const void *block, const char *call)
{
    void *copy = MODE_CALL(modes_below(MODE_profiled), defrag_copy)(block, call);
    const struct sample *sample = copy ? wr_profile_find(block) : NULL;
    if (!sample) return copy;
    /* A dissolved heap leaves samples in spans of ordinary kinds. Those blocks must stay. */
    if (!is_tracked(copy)) {
        MODE_CALL(modes_below(MODE_profiled), free)(copy, call);
        return NULL;
    }
    wr_profile_copy(sample, copy);
    return copy;
}

const struct mode wr_profiled_mode = {
    .start = start,
    .serve = wr_serve_profiled,
    .free = forget_and_free,
    .destroy = forget_and_destroy,
    .defrag_copy = defrag_copy,
    .shortcut = shortcut,
};
