#include "harness/crew.h"

#include "harness/support.h"

#include <sched.h>

static void serve(size_t index, void *context)
{
    struct crew *crew = context;
    crew->body(crew, index, crew->context);
}

void crew_run(struct bench *bench, size_t threads, struct pace pace, crew_body *body, void *context)
{
    struct crew crew = {
        .steady = steady_begin(bench, pace), .threads = threads, .body = body, .context = context};
    pthread_barrier_init(&crew.gate, NULL, (unsigned)threads + 1);
    struct team *team = team_start(threads, serve, &crew);
    while (!crew.dismissed) {
        pthread_barrier_wait(&crew.gate);
        crew.dismissed = !steady_next(&crew.steady);
        pthread_barrier_wait(&crew.gate);
    }
    team_join(team);
    pthread_barrier_destroy(&crew.gate);
}

bool crew_next(struct crew *crew)
{
    pthread_barrier_wait(&crew->gate); /* all have taken their steps */
    pthread_barrier_wait(&crew->gate); /* the next are decided */
    return !crew->dismissed;
}

size_t core_count(void)
{
    cpu_set_t cores;
    if (sched_getaffinity(0, sizeof(cores), &cores) != 0) fail("cannot count the cores");
    return (size_t)CPU_COUNT(&cores);
}
