/* A service with a leak, for trying weir-ctl: see docs/growing.md. It makes up its own requests,
 * knows nothing of weir, and ends after five minutes. */
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { TICKS = 30000, TICK_NS = 10000000, REQUESTS_PER_TICK = 100 };
enum { CACHED_PAGES = 12000, PAGE_BYTES = 4000, SESSIONS = 500, SESSION_BYTES = 600 };

static char *pages[CACHED_PAGES], *sessions[SESSIONS];

static char *filled(char *block, size_t bytes)
{
    if (!block) abort();
    return memset(block, 1, bytes);
}

/* The cache is the largest user of memory, but it does not grow. */
static void render_page(unsigned request)
{
    char **page = &pages[request % CACHED_PAGES];
    free(*page);
    *page = filled(malloc(PAGE_BYTES), PAGE_BYTES);
}

/* Inlined, it would count as part of main(). */
__attribute__((noinline)) static bool log_in(unsigned request)
{
    char *session = filled(malloc(SESSION_BYTES), SESSION_BYTES);
    if (request % 8 == 0) return false; /* wrong password */
    free(sessions[request % SESSIONS]);
    sessions[request % SESSIONS] = session;
    return true;
}

int main(void)
{
    unsigned request = 0;
    while (request < CACHED_PAGES) render_page(request++);
    for (int tick = 0; tick < TICKS; tick++) {
        for (int i = 0; i < REQUESTS_PER_TICK; i++, request++)
            if (log_in(request) && request % 100 == 1) render_page(request / 100);
        nanosleep(&(struct timespec){.tv_nsec = TICK_NS}, NULL);
    }
    return 0;
}
