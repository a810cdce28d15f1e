#include "cache/countdown.h"
#include "cache/shelf.h"
#include "check/guard.h"
#include "check/guard_choice.h"
#include "check/guard_signal.h"
#include "check/sanitizer.h"
#include "config/options.h"
#include "mode/mode.h"
#include "platform/memory.h"
#include "platform/os.h"
#include "upkeep/upkeep.h"

#include <errno.h>
#include <string.h>

#define BELOW(call) MODE_CALL(modes_below(MODE_guarded), call)

static bool start(void)
{
    return option(OPTION_GUARD) && !is_diverted();
}

/* Nothing is guarded before this. */
EARLY_CONSTRUCTOR static void listen_for_faults(void)
{
    wr_options_load();
    if (!start()) return;
    int saved = errno;
    wr_shelves_direct_malloc();
    wr_guard_signal_adopt();
    errno = saved;
}

/* Only a weir that does not replace malloc can be unloaded. */
LATE_DESTRUCTOR static void stop_listening(void)
{
    extern HIDDEN __attribute__((weak)) void *wr_own_malloc(size_t size);
    if (!wr_own_malloc && !wr_os_is_confined()) wr_guard_signal_withdraw();
}

/* A guarded block has exactly the size that was asked for, so no more may be promised. But programs
 * on jemalloc's interface count on nallocx() being every block's usable size, and there a guarded
 * block is as large as any other. */
static size_t rounded_size(size_t size)
{
    extern __attribute__((weak)) size_t nallocx(size_t size, int flags);
    return size > wr_os_page_size() || nallocx ? BELOW(rounded_size)(size) : max_size(size, 1);
}

/* The profiler finds a destroyed heap's samples by their deeds, and a guarded block has none. */
static bool can_be_guarded(const struct request *request)
{
    return max_size(request->size, request->alignment) <= wr_os_page_size() &&
           !(request->tracked && request->heap);
}

static void *wr_try_guarded(const struct request *request)
{
    if (wr_countdown > 0) {
        wr_countdown--;
        return NULL;
    }
    if (!wr_guard_signal_is_relayed() || !wr_guard_is_sample(can_be_guarded(request))) return NULL;
    return wr_guard_alloc(request, rounded_size(request->size));
}

static void wr_free_guarded(void *block, const char *call)
{
    if (!is_guarded(block)) {
        BELOW(free)(block, call);
        return;
    }
    wr_guard_free(block, call);
    wr_heap_upkeep();
}

static size_t block_size(const void *block, const char *call)
{
    return (is_guarded(block) ? wr_guard_block_size : BELOW(block_size))(block, call);
}

/* A guarded block always moves, which exposes pointers to the old one. The prefix keeps these
 * frames out of profiles and reports. */
static void *wr_serve_guarded(const struct request *request)
{
    void *old = request->old, *block = wr_try_guarded(request);
    if (!old) return block ? block : BELOW(serve)(request);
    if (!block && !is_guarded(old)) return BELOW(serve)(request);

    size_t old_size = block_size(old, request->call);
    if (!block) {
        struct request fresh = *request;
        fresh.old = NULL;
        block = BELOW(serve)(&fresh);
    }
    /* Shrinking never fails. */
    if (!block) return request->size <= old_size && !request->tracked ? old : NULL;
    memcpy(block, old, min_size(request->size, old_size));
    wr_free_guarded(old, request->call);
    return block;
}

static uint64_t holder(const void *block, const char *call)
{
    return is_guarded(block) ? wr_guard_holder(block) : BELOW(holder)(block, call);
}

static void wr_destroy_guarded(uint64_t handle)
{
    wr_guard_destroy(handle);
    BELOW(destroy)(handle);
}

/* A guarded block keeps no span from the kernel. */
static void *defrag_copy(const void *block, const char *call)
{
    if (!is_guarded(block)) return BELOW(defrag_copy)(block, call);
    (void)wr_guard_block_size(block, call);
    return NULL;
}

static void compare(const void *block, size_t size, size_t alignment, const char *call)
{
    if (!is_guarded(block)) BELOW(compare)(block, size, alignment, call);
}

const struct mode wr_guarded_mode = {
    .start = start,
    .serve = wr_serve_guarded,
    .free = wr_free_guarded,
    .block_size = block_size,
    .rounded_size = rounded_size,
    .holder = holder,
    .destroy = wr_destroy_guarded,
    .defrag_copy = defrag_copy,
    .compare = compare,
};
