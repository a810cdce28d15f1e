#include "api/serve.h"

#include "api/hooks.h"
#include "cache/homing.h"
#include "check/checked.h"
#include "check/sanitizer.h"
#include "config/options.h"
#include "heap/companion.h"
#include "oom/oom.h"
#include "page/account.h"
#include "page/region.h"
#include "platform/os.h"
#include "profile/profile.h"
#include "stats/events.h"
#include "upkeep/lifecycle.h"
#include "upkeep/reclaim.h"
#include "upkeep/upkeep.h"

#include <errno.h>
#include <string.h>

/* Every program that allocates needs this file, and so gets the hooks too. */
__attribute__((used)) static void (*const keep_hooks)(void) = wr_observe_start;

/* Other threads can keep retiring blocks for ever, so the retries after reclaiming them end. */
enum { MAX_COMPANION_RETRIES = 100 };

ALWAYS_INLINE void *attempt(const struct request *request)
{
    if (is_diverted()) return wr_sanitizer_serve(request);
    return WEIR_CHECKED ? wr_checked_serve(request) : wr_heap_serve(request);
}

static NOINLINE void *reclaim_retired_and_retry(const struct request *request)
{
    void *block = NULL;
    size_t limit = option(OPTION_LIMIT);
    if (request->size > (limit ? limit : MAX_BLOCK_BYTES)) return NULL;
    for (int retry = 0; !block && retry < MAX_COMPANION_RETRIES && wr_companion_reclaim(); retry++)
        block = attempt(request);
    return block;
}

ALWAYS_INLINE void *serve_from_heap(const struct request *request)
{
    void *block = attempt(request);
    return likely(block) ? block : reclaim_retired_and_retry(request);
}

/* The fast path while profiling: a cached block that ends before the next sampled byte. `padded`
 * is the size with what its alignment adds. */
ALWAYS_INLINE bool try_unsampled(size_t size, size_t padded, void **block)
{
    if (WEIR_CHECKED || !option(OPTION_PROFILE) || !wr_profile_can_skip(size)) return false;
    struct cache *cache = wr_thread_cache;
    size_t size_class =
        padded <= MAX_TABLED_SIZE ? cache->class_of_size[padded] : class_above_128(padded);
    if (!cache_pop_watched(cache, size_class, block)) return false;
    wr_profile_skip(size);
    return true;
}

void *wr_serve_unsampled(size_t alignment, size_t size)
{
    /* A size of 0 wraps, and goes the slow way. */
    size_t last_byte = (size - 1) | (alignment - 1);
    if (!is_power_of_two(alignment) || alignment > TILE_BYTES || last_byte >= MAX_CLASS_BYTES)
        return NULL;
    void *block;
    return try_unsampled(size, last_byte + 1, &block) ? block : NULL;
}

/* The prefix keeps its frame out of profiles. */
static NOINLINE void *wr_serve_profiled(const struct request *request)
{
    bool sampled = wr_profile_should_sample(request->size);
    struct sample *old_sample = request->old ? wr_profile_detach(request->old) : NULL;
    void *block = NULL;
    /* The free of a larger block comes to the slow path anyway. */
    if (sampled && request->size <= MAX_CLASS_BYTES) {
        struct request tracked = *request;
        tracked.tracked = true;
        block = attempt(&tracked);
        /* Tracked blocks need spans of their own. Without room for one, the sample is dropped. */
        sampled = block != NULL;
    }
    if (!block) block = serve_from_heap(request);
    if (!block) {
        wr_profile_reattach(old_sample, request->old);
        return NULL;
    }
    wr_profile_discard(old_sample);
    if (sampled) wr_profile_record(block, request->size);
    return block;
}

void *wr_serve_once(const struct request *request)
{
    KEEP_FRAME_POINTER();
    return unlikely(option(OPTION_PROFILE)) ? wr_serve_profiled(request) : serve_from_heap(request);
}

void *wr_serve(const struct request *request)
{
    KEEP_FRAME_POINTER();
    void *block = wr_serve_once(request);
    if (likely(block)) return block;
    block = wr_oom_retry(wr_serve_once, request);
    if (block) return block;
    wr_count_failure();
    errno = ENOMEM;
    return NULL;
}

void *wr_serve_malloc(size_t size)
{
    void *block;
    if (try_unsampled(size, size, &block)) return block;
    NOTE_CALLER();
    return wr_serve(&(struct request){.size = size, .alignment = MIN_ALIGNMENT});
}

void *wr_serve_calloc(size_t size)
{
    void *block;
    if (size < MIN_UNTOUCHED_ZERO_BYTES && try_unsampled(size, size, &block))
        return memset(block, 0, size);
    NOTE_CALLER();
    return wr_serve(&(struct request){.size = size, .alignment = MIN_ALIGNMENT, .zeroed = true});
}

void *wr_serve_aligned(size_t alignment, size_t size)
{
    void *block = wr_serve_unsampled(alignment, size);
    if (block) return block;
    NOTE_CALLER();
    if (!is_power_of_two(alignment)) {
        errno = EINVAL;
        return NULL;
    }
    return wr_serve(
        &(struct request){.size = size, .alignment = max_size(alignment, MIN_ALIGNMENT)});
}

void *wr_serve_realloc(void *old, size_t size, const char *call)
{
    NOTE_CALLER();
    if (size == 0) {
        wr_release(old, call);
        return NULL;
    }
    return wr_serve(
        &(struct request){.size = size, .alignment = MIN_ALIGNMENT, .old = old, .call = call});
}

size_t wr_serve_usable_size(const void *block, const char *call)
{
    if (!block) return 0;
    if (is_diverted()) return wr_sanitizer_block_size(block);
    return WEIR_CHECKED ? wr_checked_block_size(block, call) : wr_heap_block_size(block, call);
}

size_t wr_serve_rounded_size(size_t size)
{
    if (is_diverted()) return size <= MAX_BLOCK_BYTES ? max_size(size, 1) : 0;
    return WEIR_CHECKED ? wr_checked_rounded_size(size) : wr_heap_rounded_size(size);
}

static size_t trim(void)
{
    if (!WEIR_CHECKED) return wr_heap_trim();
    /* The drain itself unmaps giant blocks. */
    size_t before = account_held();
    wr_checked_drain();
    size_t unmapped = before - min_size(before, account_held());
    return unmapped + wr_heap_trim();
}

size_t wr_serve_trim(void)
{
    if (is_diverted()) return 0;
    wr_notice_fork();
    bool before = wr_os_permit_calls(true);
    size_t bytes = trim();
    wr_os_permit_calls(before);
    return bytes;
}

void wr_release_small(void *block, const char *call, size_t size_class)
{
    if (!cache_push_screened(wr_thread_cache, size_class, block)) wr_release(block, call);
}

NOINLINE void wr_release(void *block, const char *call)
{
    if (!block) return;
    if (unlikely(option(OPTION_PROFILE))) wr_profile_forget(block);
    if (is_diverted())
        wr_sanitizer_free(block, __builtin_return_address(0));
    else if (WEIR_CHECKED)
        wr_checked_free(block, call);
    else
        wr_heap_free(block, call);
}
