#include "config/options.h"
#include "heap/watch.h"
#include "mode/mode.h"
#include "profile/profile.h"
#include "span/named.h"

static bool start(void)
{
    if (!option(OPTION_PROFILE)) return false;
    heap_watch();
    return true;
}

/* A cached block that ends before the next sampled byte. */
static void *shortcut(size_t size, size_t padded)
{
    void *block;
    if (first_mode(modes_below(MODE_profiled)) != &wr_plain_mode || !wr_profile_can_skip(size) ||
        !heap_try_watched(padded, &block))
        return NULL;
    wr_profile_skip(size);
    return block;
}

/* The prefix keeps its frame out of profiles. */
static void *wr_serve_profiled(const struct request *request)
{
    void *(*serve)(const struct request *) = MODE_CALL(modes_below(MODE_profiled), serve);
    bool sampled = wr_profile_should_sample(request->size);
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
