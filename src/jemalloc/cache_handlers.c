/* The names for thread caches. Every thread has its own, always. An explicit cache is only a
 * number, and what is allocated through it goes through the calling thread's. */
#include "jemalloc/handlers.h"
#include "jemalloc/interface.h"
#include "platform/atomic.h"

/* A bit for each number in use. Any thread. No data goes with a number. */
static shared_word numbers[(MAX_CACHES + 63) / 64];

static shared_word *word_of(unsigned number)
{
    return &numbers[number / 64];
}

static uint64_t bit_of(unsigned number)
{
    return bit_range(number % 64, 1);
}

static bool is_in_use(unsigned number)
{
    return number < MAX_CACHES && (shared_load(word_of(number), relaxed) & bit_of(number));
}

int wr_ctl_flush_own_cache(const struct call *call)
{
    call->weir->empty_own_cache();
    return 0;
}

int wr_ctl_own_cache_enabled(const struct call *call)
{
    uint8_t enabled = true;
    int error = call_exchange(call, &enabled, sizeof enabled);
    return error || enabled ? error : wr_ctl_flush_own_cache(call);
}

int wr_ctl_create_cache(const struct call *call)
{
    int error = call_check_room(call, sizeof(unsigned));
    if (error) return error;
    for (unsigned number = 0; number < MAX_CACHES; number++) {
        if (!is_in_use(number) &&
            !(shared_or(word_of(number), bit_of(number), relaxed) & bit_of(number)))
            return call_give(call, &number, sizeof number);
    }
    return EFAULT;
}

static int flush(const struct call *call, unsigned *number)
{
    if (!call->new || call_take(call, number, sizeof *number)) return EINVAL;
    return is_in_use(*number) ? wr_ctl_flush_own_cache(call) : EFAULT;
}

int wr_ctl_flush_cache(const struct call *call)
{
    unsigned number;
    return flush(call, &number);
}

int wr_ctl_destroy_cache(const struct call *call)
{
    unsigned number;
    int error = flush(call, &number);
    if (!error) shared_and(word_of(number), ~bit_of(number), relaxed);
    return error;
}
