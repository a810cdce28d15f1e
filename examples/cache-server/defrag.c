#include "defrag.h"

#include "table.h"

#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <urcu/urcu-memb.h>
#include <weir/weir.h>

enum {
    /* A pass visits every entry, so it must gain this share of the live bytes, and this many. */
    WORTHWHILE_SHARE = 32,
    WORTHWHILE_BYTES = 1 << 20,
    MIN_PAUSE_MS = 1000,
    MAX_PAUSE_MS = 64 * MIN_PAUSE_MS,
};

static pthread_t thread;
static bool is_running;
static struct pollfd stop_event;

static bool is_worthwhile(void)
{
    uint64_t fragmented = 0, live = 0;
    return weir_stat("fragmented_bytes", &fragmented) == 0 && fragmented >= WORTHWHILE_BYTES &&
           weir_stat("live_bytes", &live) == 0 && fragmented >= live / WORTHWHILE_SHARE;
}

static void *run(void *unused)
{
    urcu_memb_register_thread();
    for (int pause_ms = MIN_PAUSE_MS; poll(&stop_event, 1, pause_ms) <= 0;) {
        /* The gaps may be among blocks that are not entries, and then no pass will close them. */
        bool in_vain = is_worthwhile() && table_defragment() == 0;
        if (!in_vain)
            pause_ms = MIN_PAUSE_MS;
        else if (pause_ms < MAX_PAUSE_MS)
            pause_ms *= 2;
    }
    urcu_memb_unregister_thread();
    return unused;
}

bool defrag_start(int stop)
{
    /* The build for other allocators has no statistics, and gets no thread. */
    uint64_t fragmented = 0;
    if (weir_stat("fragmented_bytes", &fragmented) != 0) return true;
    stop_event = (struct pollfd){.fd = stop, .events = POLLIN};
    errno = pthread_create(&thread, NULL, run, NULL);
    is_running = errno == 0;
    return is_running;
}

void defrag_join(void)
{
    if (is_running) pthread_join(thread, NULL);
}
