#include "progress/signals.h"

#include "progress/ledger.h"
#include "progress/scheduler.h"
#include "progress/workload.h"
#include "span/size_class.h"

#include <errno.h>
#include <signal.h>

enum { MAX_DEPTH = 2 };

static __thread volatile int depth;

static void expect(bool allocated)
{
    if (!allocated && !scenario.limit && !scenario.faults)
        fail("refusal: an allocation failed in a signal handler");
}

/* Mostly the very sizes that the interrupted call may be busy with, and more than a bin holds. */
static void use_heap(int number)
{
    (void)number;
    int saved = errno;
    for (size_t i = 0; i < COUNT_OF(scenario.sizes); i++)
        for (size_t left = 1 + random_below(10); left > 0; left--)
            expect(ledger_allocate(scenario.sizes[i], (enum how)random_below(ZEROED + 1)));
    struct tenant *tenant = tenant_borrow();
    for (size_t left = tenant ? 1 + random_below(10) : 0; left > 0; left--)
        expect(ledger_allocate_in(tenant->heap, scenario.sizes[left % 2], PLAIN));
    if (tenant) tenant_give_back(tenant);
    expect(ledger_allocate(MAX_CLASS_BYTES << random_below(6), ALIGNED));
    expect(ledger_resize_one((size_t)64 << random_below(19)));
    for (size_t left = random_below(36); left > 0; left--) ledger_free_one();
    errno = saved;
}

void signals_install(void)
{
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = use_heap, .sa_flags = SA_NODEFER}, NULL);
}

void signals_deliver(void)
{
    if (depth == MAX_DEPTH) return;
    depth++;
    raise(SIGUSR1);
    depth--;
}
