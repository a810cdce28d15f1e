#include "api/replace/new_loop.h"

#include "api/replace/cxx_runtime.h"
#include "api/serve.h"
#include "check/sanitizer.h"
#include "oom/oom.h"
#include "oom/oom_guard.h"

#include <stdlib.h>

struct loop {
    const struct new_request *asked;
    struct request request;
    void *block;
};

static void *call_malloc(const struct loop *loop)
{
    const struct request *request = &loop->request;
    size_t size = max_size(request->size, 1);
    /* Another malloc may align a small block to less than MIN_ALIGNMENT. */
    if (loop->asked->alignment == PLAIN_FORM) return malloc(size);
    /* C11 wants a multiple of the alignment. */
    size_t rounded = round_up(size, request->alignment);
    return rounded < size ? NULL : aligned_alloc(request->alignment, rounded);
}

static bool attempt(void *argument)
{
    struct loop *loop = argument;
    loop->block = loop->asked->through_malloc ? call_malloc(loop) : wr_serve_once(&loop->request);
    return loop->block != NULL;
}

/* Fetches the handler only now: the last round may have replaced it. Retries within the round,
 * as the C handler's caller does. */
static bool call_new_handler(void *argument)
{
    struct loop *loop = argument;
    new_handler handler = wr_cxx_new_handler(loop->asked->caller);
    if (!handler) return false;
    handler();
    (void)attempt(loop);
    return true;
}

/* False if no handler ran: there is none, or another thread's has made room. */
static bool run_new_handler(struct loop *loop)
{
    /* Handlers often remove themselves first and free memory second, so once there has been a
     * round, even a thread that finds no handler goes through the guard. */
    if (!wr_cxx_new_handler(loop->asked->caller) && !wr_guard_was_used(GUARD_NEW_HANDLER))
        return false;
    enum turn turn = wr_guard_enter(GUARD_NEW_HANDLER, attempt, loop);
    if (turn == TURN_TAKEN) return wr_guard_run(GUARD_NEW_HANDLER, call_new_handler, loop);
    /* Even without a turn: the standard does not let new fail while there is a handler. */
    return turn == TURN_DENIED && call_new_handler(loop);
}

/* Goes on from an attempt that has failed. */
static NOINLINE void recover(void *argument)
{
    struct loop *loop = argument;
    do {
        if (!loop->asked->through_malloc) loop->block = wr_oom_retry(wr_serve_once, &loop->request);
    } while (!loop->block && run_new_handler(loop) && !loop->block);
    if (!loop->block && !loop->asked->through_malloc) wr_oom_note_failure(&loop->request);
}

/* False for an alignment that no handler could help with. */
static bool start(struct loop *loop, const struct new_request *request)
{
    wr_sanitizer_caller = (void *)request->caller;
    *loop = (struct loop){
        .asked = request,
        .request = {.size = request->size,
                    .alignment = max_size(request->alignment, MIN_ALIGNMENT),
                    .heap = wr_current_heap,
                    .call = "operator new"},
    };
    return is_power_of_two(request->alignment);
}

void *wr_new_or_throw(const struct new_request *request)
{
    struct loop loop;
    uint64_t interrupted = wr_full_heap;
    if (start(&loop, request) && !attempt(&loop)) recover(&loop);
    wr_full_heap = interrupted;
    if (!loop.block) wr_cxx_throw_bad_alloc(request->size, request->caller);
    return loop.block;
}

void *wr_new_or_null(const struct new_request *request)
{
    struct loop loop;
    uint64_t interrupted = wr_full_heap;
    if (start(&loop, request) && !attempt(&loop)) wr_cxx_try(recover, &loop, request->caller);
    wr_full_heap = interrupted;
    return loop.block;
}
