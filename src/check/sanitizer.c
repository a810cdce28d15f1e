#include "check/sanitizer.h"

#include "check/sanitizer_heaps.h"
#include "page/account.h"
#include "page/address_map.h"
#include "stats/events.h"
#include "stats/heaps.h"
#include "upkeep/upkeep.h"

#include <errno.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

THREAD_LOCAL void *wr_sanitizer_caller;

#if WEIR_DIVERTS

/* NULL if the program has no such function. Being weak, it draws nothing out of an archive. */
#define OPTIONAL(name, symbol, type) static __typeof__(type) name __attribute__((weakref(symbol)))

OPTIONAL(sanitizer_owns, "__sanitizer_get_ownership", int(const void *));
OPTIONAL(sanitizer_size, "__sanitizer_get_allocated_size", size_t(const void *));
OPTIONAL(tsan_enter, "__tsan_func_entry", void(void *));
OPTIONAL(tsan_leave, "__tsan_func_exit", void(void));
OPTIONAL(tsan_acquire, "__tsan_acquire", void(void *));
OPTIONAL(tsan_release, "__tsan_release", void(void *));

/* A sanitizer's functions go by these names too, even where `malloc` is weir's. */
OPTIONAL(sanitizer_malloc, "__interceptor_malloc", void *(size_t));
OPTIONAL(sanitizer_calloc, "__interceptor_calloc", void *(size_t, size_t));
OPTIONAL(sanitizer_realloc, "__interceptor_realloc", void *(void *, size_t));
OPTIONAL(sanitizer_memalign, "__interceptor_memalign", void *(size_t, size_t));
OPTIONAL(sanitizer_free, "__interceptor_free", void(void *));
OPTIONAL(program_malloc, "malloc", void *(size_t));

/* Valgrind takes over every function with one of these names, weir's included. */
OPTIONAL(valgrind_malloc, "malloc", void *(size_t));
OPTIONAL(valgrind_calloc, "calloc", void *(size_t, size_t));
OPTIONAL(valgrind_realloc, "realloc", void *(void *, size_t));
OPTIONAL(valgrind_memalign, "memalign", void *(size_t, size_t));
OPTIONAL(valgrind_free, "free", void(void *));
OPTIONAL(valgrind_size, "malloc_usable_size", size_t(void *));

#define TOOL(function) (is_sanitizer() ? sanitizer_##function : valgrind_##function)

shared_word wr_tool;

/* Set once. A sanitizer that is still starting may allocate, but cannot be asked for sizes. */
static shared_word counting;

static bool is_sanitizer(void)
{
    return sanitizer_malloc && sanitizer_owns;
}

/* ---- Which tool? ---- */

/* Valgrind preloads vgpreload_core, and one more such library if its tool replaces malloc. Those
 * that only count, like Callgrind, must see the real heap. This needs none of Valgrind's headers,
 * so it works wherever weir was built. */
static bool valgrind_tool_is_preloaded(void)
{
    /* Not getenv(), which the program may have wrapped. */
    for (char **setting = environ; setting && *setting; setting++) {
        if (strncmp(*setting, "LD_PRELOAD=", strlen("LD_PRELOAD=")) != 0) continue;
        const char *first = strstr(*setting, "/vgpreload_");
        return first && strstr(first + 1, "/vgpreload_");
    }
    return false;
}

/* Valgrind can be told to leave libweir's malloc alone, and then the probe comes back here. So may
 * the program's wrapper of a string function. */
static THREAD_LOCAL volatile bool probing;

static bool valgrind_serves_malloc(void)
{
    if (!valgrind_tool_is_preloaded() || !valgrind_malloc) return false;
    void *block = valgrind_malloc(1);
    bool foreign = block && address_lookup(block) == 0;
    valgrind_free(block);
    return foreign;
}

bool wr_sanitizer_detect(void)
{
    uint64_t tool = shared_load(&wr_tool, relaxed);
    if (tool == TOOL_UNKNOWN) {
        if (probing) return false;
        if (is_sanitizer()) {
            tool = TOOL_PRESENT;
        } else {
            probing = true;
            tool = valgrind_serves_malloc() ? TOOL_PRESENT : TOOL_NONE;
            probing = false;
        }
        shared_store(&wr_tool, tool, relaxed);
    }
    return tool != TOOL_NONE;
}

/* Older LeakSanitizers say nothing of a realloc, and ThreadSanitizer nothing at all in the child of
 * a process with threads. */
static bool are_frees_reported(void)
{
    void *probe = is_sanitizer() ? sanitizer_malloc(1) : NULL;
    if (!probe) return false;
    wr_last_reported = NULL;
    void *moved = sanitizer_realloc(probe, KIB);
    bool reported = *(const void *volatile *)&wr_last_reported == probe;
    sanitizer_free(moved ? moved : probe);
    return reported;
}

/* Decides before the program can change its environment. */
EARLY_CONSTRUCTOR static void begin_counting(void)
{
    if (!wr_sanitizer_detect()) return;
    wr_listing_start();
    wr_heaps_are_uncounted = !are_frees_reported();
    shared_store(&counting, true, relaxed);
}

/* ---- The limit ---- */

static bool charge(size_t bytes)
{
    if (!shared_load(&counting, relaxed)) return true;
    if (!wr_account_reserve(bytes)) return false;
    shared_add(&wr_diverted_bytes, bytes, relaxed);
    return true;
}

/* Stops at zero, since libweir may be handed a block that came straight from the tool. A failed CAS
 * means that another thread's succeeded, and only the value matters, so ABA is harmless. */
static void credit(size_t bytes)
{
    uint64_t before = shared_load(&wr_diverted_bytes, relaxed);
    while (!shared_cas(&wr_diverted_bytes, &before, before - min_size(bytes, before), relaxed)) {
    }
    wr_account_credit(min_size(bytes, before));
}

/* 0 for a bad pointer, which the tool will report better when it is freed. */
static size_t counted_size(void *block)
{
    return block && shared_load(&counting, relaxed) ? wr_sanitizer_block_size(block, NULL) : 0;
}

/* ---- The calls ---- */

static void *take_caller(void)
{
    void *caller = wr_sanitizer_caller;
    wr_sanitizer_caller = NULL;
    return caller;
}

/* ThreadSanitizer has no stack to push on before weir's constructor, nor while it starts a thread.
 * There it calls libc, which comes here if malloc is weir's and not the tool's own. */
static bool enter_frame(void *caller)
{
    bool entered = caller && tsan_enter && program_malloc == sanitizer_malloc &&
                   shared_load(&counting, relaxed);
    if (entered) tsan_enter(caller);
    return entered;
}

static void *serve(const void *argument)
{
    const struct request *request = argument;
    KEEP_FRAME_POINTER();
    void *caller = take_caller();
    size_t size = max_size(request->size, 1), old_size = counted_size(request->old);
    size_t growth = size - min_size(size, old_size);
    if (size > MAX_BLOCK_BYTES || request->alignment > MAX_BLOCK_BYTES || !charge(growth))
        return NULL;

    int saved = errno;
    bool entered = enter_frame(caller);
    void *block = request->old                         ? TOOL(realloc)(request->old, size)
                  : request->zeroed                    ? TOOL(calloc)(1, size)
                  : request->alignment > MIN_ALIGNMENT ? TOOL(memalign)(request->alignment, size)
                                                       : TOOL(malloc)(size);
    if (entered) tsan_leave();
    errno = saved;
    credit(block ? old_size + growth - size : growth);
    wr_account_note_peak();
    return block;
}

/* A block is copied, since the tool's realloc would take it off the list even if it failed. */
static void *serve_in_heap(const struct request *request)
{
    KEEP_FRAME_POINTER();
    if (request->size > MAX_BLOCK_BYTES) return wr_heap_refuse(request);
    struct request fresh = *request;
    fresh.old = NULL;
    size_t old_size = request->old ? wr_sanitizer_block_size(request->old, request->call) : 0;
    void *block = wr_listing_alloc(request->heap, max_size(request->size, 1), serve, &fresh);
    if (!request->old) return block;
    if (!block) return request->size <= old_size ? request->old : NULL;
    memcpy(block, request->old, min_size(request->size, old_size));
    wr_sanitizer_free(request->old, request->call);
    return block;
}

void *wr_sanitizer_serve(const struct request *request)
{
    KEEP_FRAME_POINTER();
    wr_full_heap = 0;
    if (request->heap && !request->is_inherited) wr_named_require(request->heap, request->call);
    if (request->heap && !wr_heaps_are_uncounted) return serve_in_heap(request);
    void *block = serve(request);
    if (request->heap) wr_listing_excuse(block);
    return block;
}

static void let_go(void *block)
{
    wr_sanitizer_free(block, "weir_heap_destroy");
}

void wr_sanitizer_destroy(uint64_t handle)
{
    wr_named_require(handle, "weir_heap_destroy");
    if (are_frees_reported()) wr_listing_release_all(handle, let_go);
    wr_heap_destroy(handle);
}

uint64_t wr_sanitizer_holder(const void *block, const char *call)
{
    (void)call;
    return wr_listing_holder(block);
}

void wr_sanitizer_free(void *block, const char *call)
{
    (void)call;
    KEEP_FRAME_POINTER();
    void *caller = take_caller();
    int saved = errno;
    credit(counted_size(block));
    wr_listing_remove(block);
    bool entered = enter_frame(caller);
    TOOL(free)(block);
    if (entered) tsan_leave();
    errno = saved;
}

size_t wr_sanitizer_block_size(const void *block, const char *call)
{
    (void)call;
    if (!is_sanitizer()) return valgrind_size((void *)block);
    return sanitizer_owns(block) ? sanitizer_size(block) : 0;
}

void wr_sanitizer_release(void *address)
{
    if (tsan_release) tsan_release(address);
}

void wr_sanitizer_acquire(void *address)
{
    if (tsan_acquire) tsan_acquire(address);
}

#else

/* An instrumented weir must show ThreadSanitizer nothing but its real orderings. */
void wr_sanitizer_release(void *address)
{
    (void)address;
}

void wr_sanitizer_acquire(void *address)
{
    (void)address;
}

#endif
