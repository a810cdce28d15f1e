#include "page/transit.h"

#include "platform/os.h"

/* In naps of a millisecond. The kernel frees a GiB of small pages in about 100 ms. */
enum { MAX_NAPS = TUNED(200, 2) };

/* Relaxed: a count that is seen late costs at worst the failure that it would avoid. */
struct transits {
    shared_word begun;
    shared_word ended;
};
static OWN_LINE struct transits all;     /* any thread */
static THREAD_LOCAL struct transits own; /* and its signal handlers */

void wr_transit_begin(void)
{
    shared_add(&all.begun, 1, relaxed);
    shared_add(&own.begun, 1, relaxed);
}

void wr_transit_end(void)
{
    shared_add(&all.ended, 1, relaxed);
    shared_add(&own.ended, 1, relaxed);
}

uint64_t wr_transits_begun(void)
{
    return shared_load(&all.begun, relaxed) - shared_load(&own.begun, relaxed);
}

uint64_t wr_transits_ended(void)
{
    return shared_load(&all.ended, relaxed) - shared_load(&own.ended, relaxed);
}

void wr_transit_await(void)
{
    for (int nap = 0; nap < MAX_NAPS && wr_transits_ended() < wr_transits_begun(); nap++)
        wr_os_wait(&all.ended, shared_load(&all.ended, relaxed), 1);
}

void wr_transit_after_fork(void)
{
    shared_add(&all.ended, wr_transits_begun() - wr_transits_ended(), relaxed);
}
