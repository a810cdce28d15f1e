#include "oom/oom.h"

#include "check/sanitizer.h"
#include "config/options.h"
#include "heap/companion.h"
#include "oom/oom_guard.h"
#include "platform/atomic_pair.h"
#include "stats/events.h"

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

weir_oom_handler weir_set_oom_handler(weir_oom_handler handler)
{
    union handler_bits next = {.handler = handler};
    union handler_bits previous = {0};
    wr_sanitizer_release(&installed);
    while (!shared_pair_cas(&installed, &previous.pair, next.pair)) {
    }
    wr_sanitizer_acquire(&installed);
    return previous.handler;
}

static weir_oom_handler current_handler(void)
{
    union handler_bits current = {0};
    while (!shared_pair_cas(&installed, &current.pair, current.pair)) {
    }
    wr_sanitizer_acquire(&installed);
    return current.handler;
}

struct retry {
    void *(*serve_once)(const struct request *request);
    const struct request *request;
    void *block;
    bool is_futile; /* more rounds would empty the program's caches, and still not make room */
};

static bool attempt(void *argument)
{
    struct retry *retry = argument;
    retry->block = retry->serve_once(retry->request);
    return retry->block != NULL;
}

/* Reads the handler inside the round, so that an old one never starts after its successor. The
 * retry is inside too: it takes back what the handler freed before the waiters come for that. */
static bool ask_handler(void *argument)
{
    struct retry *retry = argument;
    const struct request *request = retry->request;
    weir_oom_handler handler = current_handler();
    if (!handler.function) return false;
    wr_count_handler_round();
    (void)wr_companion_retired_in_vain(); /* Forgets what came before the round. */
    if (handler.function(request->size, request->alignment, handler.context) != WEIR_OOM_RETRY)
        return false;
    retry->is_futile = !attempt(retry) && wr_companion_retired_in_vain();
    return true;
}

void *wr_oom_retry(void *(*serve_once)(const struct request *), const struct request *request)
{
    struct retry retry = {.serve_once = serve_once, .request = request};
    /* A handler that has just removed itself may still be freeing memory, so once there has been
     * a round, even a thread that finds no handler goes through the guard. */
    if (!current_handler().function && !wr_guard_was_used(GUARD_OOM_HANDLER)) return NULL;
    while (wr_guard_enter(GUARD_OOM_HANDLER, attempt, &retry) == TURN_TAKEN) {
        if (!wr_guard_run(GUARD_OOM_HANDLER, ask_handler, &retry) || retry.block || retry.is_futile)
            break;
    }
    return retry.block;
}
