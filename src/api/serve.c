#include "api/serve.h"

#include "api/beacon.h"
#include "api/hooks.h"
#include "api/requests.h"
#include "cache/homing.h"
#include "check/sanitizer.h"
#include "mode/mode.h"
#include "oom/oom.h"
#include "span/class_map.h"

#include <errno.h>
#include <string.h>

/* Every program that allocates needs this file, and so gets the hooks and the beacon too. */
__attribute__((used)) static void (*const kept[])(void) = {wr_observe_start, wr_beacon_light};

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
    attend_to_requests();
    void *(*serve)(const struct request *) = MODE_CALL(modes_on(), serve);
    void *block = serve(request);
    return likely(block) ? block : wr_oom_retry_retired(serve, request);
}

void *wr_serve(const struct request *request)
{
    KEEP_FRAME_POINTER();
    uint64_t interrupted = wr_full_heap;
    void *block = wr_serve_once(request);
    if (unlikely(!block)) block = wr_oom_retry(wr_serve_once, request);
    if (unlikely(!block)) wr_oom_note_failure(request);
    wr_full_heap = interrupted;
    return block;
}

ALWAYS_INLINE void *try_shortcut(size_t size, size_t padded)
{
    void *block;
    uint64_t heap = wr_current_heap;
    if (heap && try_named(wr_chosen_cache, heap, padded, &block)) return block;
    if (try_counted(heap, padded, &block)) return block;
    if (heap) return NULL;
    const struct mode *mode = first_mode(modes_on());
    return mode->shortcut ? mode->shortcut(size, padded) : NULL;
}

void *wr_serve_by_shortcut(size_t alignment, size_t size)
{
    size_t padded = is_power_of_two(alignment) ? padded_for(alignment, size) : SIZE_MAX;
    return padded <= MAX_CLASS_BYTES ? try_shortcut(size, padded) : NULL;
}

ALWAYS_INLINE void *serve_new_block(size_t size, size_t alignment, bool zeroed, const char *call)
{
    NOTE_CALLER();
    return wr_serve(&(struct request){.size = size,
                                      .alignment = max_size(alignment, MIN_ALIGNMENT),
                                      .zeroed = zeroed,
                                      .heap = wr_current_heap,
                                      .call = call});
}

static NOINLINE void *wr_serve_malloc_slowly(size_t size)
{
    void *block = try_shortcut(size, size);
    return block ? block : serve_new_block(size, MIN_ALIGNMENT, false, "malloc");
}

/* Needs no frame, since with guard pages every malloc comes here. */
__attribute__((aligned(64))) void *wr_serve_malloc(size_t size)
{
    void *block;
    uint64_t heap = wr_current_heap;
    if (likely(heap ? try_named(wr_chosen_cache, heap, size, &block)
                    : try_counted(0, size, &block)))
        return block;
    return wr_serve_malloc_slowly(size);
}

void *wr_serve_calloc(size_t size)
{
    void *block = size < MIN_UNTOUCHED_ZERO_BYTES ? try_shortcut(size, size) : NULL;
    return block ? memset(block, 0, size) : serve_new_block(size, MIN_ALIGNMENT, true, "calloc");
}

void *wr_serve_aligned(size_t alignment, size_t size)
{
    void *block = wr_serve_by_shortcut(alignment, size);
    if (block) return block;
    if (is_power_of_two(alignment)) return serve_new_block(size, alignment, false, "aligned_alloc");
    errno = EINVAL;
    return NULL;
}

/* The move that the fast path would have made, were allocations not counted. */
ALWAYS_INLINE bool try_counted_move(void *old, size_t size, const char *call, void **block)
{
    size_t size_class;
    if (wr_countdown <= 0 || !class_map_get(old, &size_class) ||
        !cache_is_open_for(wr_thread_cache, size_class, old))
        return false;
    size_t bytes = wr_classes[size_class].bytes;
    if (!try_counted(0, grown_size(size, bytes), block)) return false;
    memcpy(*block, old, min_size(size, bytes));
    release_to_bin(old, call, size_class);
    return true;
}

void *wr_serve_realloc(void *old, size_t size, const char *call)
{
    NOTE_CALLER();
    if (size == 0) {
        wr_release(old, call);
        return NULL;
    }
    void *block;
    if (try_counted_move(old, size, call, &block)) return block;
    return wr_serve(&(struct request){.size = size,
                                      .alignment = MIN_ALIGNMENT,
                                      .is_inherited = true,
                                      .heap = wr_serve_holder(old, call),
                                      .old = old,
                                      .call = call});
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

uint64_t wr_serve_holder(const void *block, const char *call)
{
    return MODE_CALL(modes_on(), holder)(block, call);
}

void wr_serve_destroy(uint64_t handle)
{
    MODE_CALL(modes_on(), destroy)(handle);
}

void wr_serve_compare(const void *block, size_t size, size_t alignment, const char *call)
{
    if (block) MODE_CALL(modes_on(), compare)(block, size, alignment, call);
}

__attribute__((aligned(64))) void wr_release_marked(void *block, const char *call,
                                                    size_t size_class, uint64_t top,
                                                    struct cache *cache)
{
    if (push_screened(cache, size_class, top, block)) return;
    const shared_word *entry = size_class == 0 ? deed_entry(block) : NULL;
    if (!entry || !shelf_push(cache, entry, block)) wr_release(block, call);
}

NOINLINE void wr_release(void *block, const char *call)
{
    if (!block) return;
    NOTE_CALLER();
    attend_to_requests();
    MODE_CALL(modes_on(), free)(block, call);
}
