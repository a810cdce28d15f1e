#include "oom/oom.h"

#include "check/sanitizer.h"
#include "config/options.h"
#include "heap/companion.h"
#include "oom/oom_guard.h"
#include "stats/events.h"

#include <errno.h>

/* Other threads can keep retiring blocks for ever, so the retries after reclaiming them end. */
enum { MAX_COMPANION_RETRIES = 100 };

void *wr_oom_retry_retired(void *(*serve)(const struct request *), const struct request *request)
{
    void *block = NULL;
    size_t limit = option(OPTION_LIMIT);
    if (request->size > (limit ? limit : MAX_BLOCK_BYTES)) return NULL;
    for (int retry = 0; !block && retry < MAX_COMPANION_RETRIES && wr_companion_reclaim(); retry++)
        block = serve(request);
    return block;
}

/* The weir_oom_handler itself, so that setting one needs no memory and cannot fail.
 *
 * Each CAS on it pairs with the one before: a handler sees what its setter put in the context.
 * A CAS fails only on the first guess, or because a setter has succeeded. Only the value matters,
 * so ABA is harmless. */
static shared_pair installed;

union handler_bits {
    weir_oom_handler handler;
    shared_pair pair;
};
_Static_assert(sizeof(weir_oom_handler) == sizeof(shared_pair), "a handler is swapped in one CAS");

weir_oom_handler wr_oom_install(shared_pair *place, weir_oom_handler handler)
{
    union handler_bits next = {.handler = handler};
    union handler_bits previous = {0};
    wr_sanitizer_release(place);
    while (!shared_pair_cas(place, &previous.pair, next.pair)) {
    }
    wr_sanitizer_acquire(place);
    return previous.handler;
}

weir_oom_handler weir_set_oom_handler(weir_oom_handler handler)
{
    return wr_oom_install(&installed, handler);
}

/* That of a named heap, or the global one for 0. */
static weir_oom_handler handler_of(uint64_t heap)
{
    shared_pair *place = heap ? &named_at(heap)->handler : &installed;
    union handler_bits current = {0};
    while (!shared_pair_cas(place, &current.pair, current.pair)) {
    }
    wr_sanitizer_acquire(place);
    /* The heap of a block that is being resized may have been dissolved. */
    return !heap || wr_named_is_open(heap) ? current.handler : (weir_oom_handler){0};
}

struct retry {
    void *(*serve_once)(const struct request *request);
    const struct request *request;
    void *block;
    uint64_t full_heap; /* wr_full_heap, as the latest attempt left it */
    uint64_t asked;     /* the same, when the handler was chosen */
    bool is_futile;     /* more rounds would empty the program's caches, and still not make room */
};

/* True if the handler that was chosen is no longer needed. */
static bool attempt(void *argument)
{
    struct retry *retry = argument;
    retry->block = retry->serve_once(retry->request);
    retry->full_heap = wr_full_heap;
    return retry->block || retry->full_heap != retry->asked;
}

/* Reads the handler inside the round, so that an old one never starts after its successor. The
 * retry is inside too: it takes back what the handler freed before the waiters come for that. */
static bool ask_handler(void *argument)
{
    struct retry *retry = argument;
    const struct request *request = retry->request;
    weir_oom_handler handler = handler_of(retry->asked);
    if (!handler.function) return false;
    if (!retry->asked) wr_count_handler_round();
    (void)wr_companion_retired_in_vain(); /* Forgets what came before the round. */
    if (handler.function(request->size, request->alignment, handler.context) != WEIR_OOM_RETRY)
        return false;
    retry->is_futile = !attempt(retry) && wr_companion_retired_in_vain();
    return true;
}

static void run_rounds(enum guard_id id, struct retry *retry)
{
    /* A handler that has just removed itself may still be freeing memory, so once there has been
     * a round, even a thread that finds no handler goes through the guard. */
    if (!handler_of(retry->asked).function && !wr_guard_was_used(id)) return;
    while (wr_guard_enter(id, attempt, retry) == TURN_TAKEN) {
        if (!wr_guard_run(id, ask_handler, retry) || retry->block || retry->is_futile ||
            retry->full_heap != retry->asked)
            break;
    }
}

void *wr_oom_retry(void *(*serve_once)(const struct request *), const struct request *request)
{
    /* A request may get past its heap's limit and meet the global one, or the reverse. */
    enum { MAX_CAUSES = 4 };
    struct retry retry = {.serve_once = serve_once, .request = request, .full_heap = wr_full_heap};
    for (int causes = 0; causes < MAX_CAUSES; causes++) {
        retry.asked = retry.full_heap;
        if (retry.asked) {
            struct guard *before = wr_guard_select(&named_at(retry.asked)->guard);
            run_rounds(GUARD_HEAP_HANDLER, &retry);
            wr_guard_select(before);
        } else {
            run_rounds(GUARD_OOM_HANDLER, &retry);
        }
        if (retry.block || retry.full_heap == retry.asked) break;
    }
    return retry.block;
}

void wr_oom_note_failure(const struct request *request)
{
    wr_count_failure();
    if (wr_named_is_open(request->heap)) shared_add(&named_at(request->heap)->failures, 1, relaxed);
    errno = ENOMEM;
}
