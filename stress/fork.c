/* The child's other threads are stopped at any instruction, so its heap is not quiescent and is not
 * checked. It must still serve every tier, and the blocks that it inherits must be whole. */
#include "page/large.h"
#include "span/size_class.h"
#include "stress.h"
#include "support/libc_gaps.h"

#include <errno.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum { CHILD_BURSTS = 8, CHILD_STALL_SECONDS = 120 };

static struct exchange exchange;

static void *use_heap(void *worker)
{
    for (int i = 0; i < CHILD_BURSTS; i++) exchange_burst(&exchange, worker, 128);
    return NULL;
}

static _Noreturn void be_child(struct worker *worker, bool ran_handlers)
{
    alarm(CHILD_STALL_SECONDS);
    use_heap(worker);
    weir_trim();
    block_free(worker, block_new(worker, MAX_LARGE_BYTES + 1));
    /* This thread adopts an orphaned cache. The sanitizers and qemu-user cannot start one here. */
    if (STRESS_SANITIZED + EMULATED == 0 && ran_handlers)
        pthread_join(stress_start_thread(use_heap, worker), NULL);
    use_heap(worker);
    exchange_drain(&exchange);
    _exit(0);
}

static void fork_and_wait(struct worker *worker)
{
    int status;
    /* The sanitizers need their own handlers. Without glibc's, no thread may be started. */
    bool runs_handlers = STRESS_SANITIZED || random_below(worker, 2);
    pid_t child = runs_handlers ? fork() : _Fork();
    if (child == 0) be_child(worker, runs_handlers);
    if (child < 0 || waitpid(child, &status, 0) != child) stress_fail("fork: %s", strerror(errno));
    if (status != 0) stress_fail("a child ended with the status %#x", (unsigned)status);
}

static void work(struct worker *worker)
{
    while (stress_continues(worker)) {
        exchange_burst(&exchange, worker, 128);
        if (worker->index == 0) fork_and_wait(worker);
        if (worker->index == 1 && random_below(worker, 32) == 0) weir_trim();
    }
}

static void run(struct round *round)
{
    stress_run_workers(round, round->threads, work, NULL);
    exchange_drain(&exchange);
}

SCENARIO("fork", "one thread forks under load, and each child uses the heap", run);
