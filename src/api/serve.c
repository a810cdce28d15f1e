#include "api/serve.h"

#include "api/hooks.h"
#include "cache/homing.h"
#include "check/sanitizer.h"
#include "mode/mode.h"
#include "oom/oom.h"
#include "stats/events.h"

#include <errno.h>
#include <string.h>

/* Every program that allocates needs this file, and so gets the hooks too. */
__attribute__((used)) static void (*const keep_hooks)(void) = wr_observe_start;

/* An allocation that the fast path has turned down goes to the first of these that can serve it:
 *
 *   the cache      the bin, which was only closed             wr_cache_alloc()
 *   a list         a batch that another thread has freed      wr_remote_receive()
 *   a span         one of its home's, or an adopted one       wr_span_take()
 *   the page heap  a new span, or a large or giant block      wr_tiles_take(), wr_giant_alloc()
 *   reclaim        all of those again, with what was free     wr_reclaim_and_retry()
 *   libweir-rcu    again, with the blocks that were retired   wr_oom_retry_retired()
 *   the handler    again, for as long as it asks              wr_oom_retry()
 *
 * The first five are the plain mode's `serve`. */
void *wr_serve_once(const struct request *request)
{
    KEEP_FRAME_POINTER();
    void *(*serve)(const struct request *) = MODE_CALL(modes_on(), serve);
    void *block = serve(request);
    return likely(block) ? block : wr_oom_retry_retired(serve, request);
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

ALWAYS_INLINE void *try_shortcut(size_t size, size_t padded)
{
    const struct mode *mode = first_mode(modes_on());
    return mode->shortcut ? mode->shortcut(size, padded) : NULL;
}

void *wr_serve_by_shortcut(size_t alignment, size_t size)
{
    /* A size of 0 wraps, and goes the slow way. */
    size_t last_byte = (size - 1) | (alignment - 1);
    if (!is_power_of_two(alignment) || alignment > TILE_BYTES || last_byte >= MAX_CLASS_BYTES)
        return NULL;
    return try_shortcut(size, last_byte + 1);
}

void *wr_serve_malloc(size_t size)
{
    void *block = try_shortcut(size, size);
    if (block) return block;
    NOTE_CALLER();
    return wr_serve(&(struct request){.size = size, .alignment = MIN_ALIGNMENT});
}

void *wr_serve_calloc(size_t size)
{
    void *block = size < MIN_UNTOUCHED_ZERO_BYTES ? try_shortcut(size, size) : NULL;
    if (block) return memset(block, 0, size);
    NOTE_CALLER();
    return wr_serve(&(struct request){.size = size, .alignment = MIN_ALIGNMENT, .zeroed = true});
}

void *wr_serve_aligned(size_t alignment, size_t size)
{
    void *block = wr_serve_by_shortcut(alignment, size);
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
    return block ? MODE_CALL(modes_on(), block_size)(block, call) : 0;
}

size_t wr_serve_rounded_size(size_t size)
{
    return MODE_CALL(modes_on(), rounded_size)(size);
}

size_t wr_serve_trim(void)
{
    return MODE_CALL(modes_on(), trim)();
}

void wr_serve_compare(const void *block, size_t size, size_t alignment, const char *call)
{
    if (block) MODE_CALL(modes_on(), compare)(block, size, alignment, call);
}

void wr_release_small(void *block, const char *call, size_t size_class)
{
    if (!cache_push_screened(wr_thread_cache, size_class, block)) wr_release(block, call);
}

NOINLINE void wr_release(void *block, const char *call)
{
    if (!block) return;
    NOTE_CALLER();
    MODE_CALL(modes_on(), free)(block, call);
}
