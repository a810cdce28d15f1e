#include "interface/serve.h"

#include "cache/cache.h"
#include "heap/companion.h"
#include "interface/oom.h"
#include "observe/events.h"
#include "observe/profile.h"
#include "platform/options.h"

#include <errno.h>

/* Other threads can keep retiring blocks for ever, so the retries after reclaiming them end. */
enum { MAX_COMPANION_RETRIES = 100 };

static void *serve_from_heap(const struct request *request)
{
    void *block = wr_heap_serve(request);
    if (block) return block;
    size_t limit = option(OPTION_LIMIT);
    if (request->size > (limit ? limit : MAX_BLOCK_BYTES)) return NULL;
    for (int retry = 0; !block && retry < MAX_COMPANION_RETRIES && wr_companion_reclaim(); retry++)
        block = wr_heap_serve(request);
    return block;
}

static bool is_plain_and_small(const struct request *request)
{
    return !request->old && !request->zeroed && request->alignment == MIN_ALIGNMENT &&
           request->size <= MAX_CLASS_BYTES;
}

static void *wr_serve_profiled(const struct request *request)
{
    struct request sampled = *request;
    sampled.tracked = wr_profile_should_sample(request->size);
    void *block;
    if (!sampled.tracked && is_plain_and_small(request) &&
        cache_pop_watched(wr_thread_cache, class_of_size(request->size), &block))
        return block;

    struct sample *old_sample = request->old ? wr_profile_detach(request->old) : NULL;
    block = serve_from_heap(&sampled);
    if (!block) {
        wr_profile_reattach(old_sample, request->old);
        return NULL;
    }
    wr_profile_discard(old_sample);
    if (sampled.tracked) wr_profile_record(block, request->size);
    return block;
}

void *wr_serve_once(const struct request *request)
{
    return unlikely(option(OPTION_PROFILE)) ? wr_serve_profiled(request) : serve_from_heap(request);
}

void *wr_serve(const struct request *request)
{
    void *block = wr_serve_once(request);
    if (unlikely(!block)) block = wr_oom_retry(request);
    if (likely(block)) return block;
    wr_count_failure();
    errno = ENOMEM;
    return NULL;
}

void *wr_serve_malloc(size_t size)
{
    return wr_serve(&(struct request){.size = size, .alignment = MIN_ALIGNMENT});
}

void *wr_serve_calloc(size_t size)
{
    return wr_serve(&(struct request){.size = size, .alignment = MIN_ALIGNMENT, .zeroed = true});
}

void *wr_serve_aligned(size_t alignment, size_t size)
{
    if (!is_power_of_two(alignment)) {
        errno = EINVAL;
        return NULL;
    }
    return wr_serve(
        &(struct request){.size = size, .alignment = max_size(alignment, MIN_ALIGNMENT)});
}

void *wr_serve_realloc(void *old, size_t size, const char *call)
{
    if (size == 0) {
        wr_release(old, call);
        return NULL;
    }
    return wr_serve(
        &(struct request){.size = size, .alignment = MIN_ALIGNMENT, .old = old, .call = call});
}

size_t wr_serve_usable_size(const void *block, const char *call)
{
    return block ? wr_heap_block_size(block, call) : 0;
}

void wr_release(void *block, const char *call)
{
    if (!block) return;
    if (unlikely(option(OPTION_PROFILE))) wr_profile_forget(block);
    wr_heap_free(block, call);
}
