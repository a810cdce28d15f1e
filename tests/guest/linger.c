/* A scavenger may be preempted after its last word, and is a thread until it has ended. This
 * program holds each one there, by standing in for the glibc function that libweir.a calls. */
#include "guest/scene.h"

#include <dlfcn.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <sys/prctl.h>

static void *(*_Atomic scavenge)(void *);
static atomic_int scavengers, created;
static atomic_bool one_lingers;
static sem_t may_end;

/* Every second one ends at once. */
static void *scavenge_and_linger(void *lingers)
{
    scavenge(NULL);
    if (lingers) {
        one_lingers = true;
        usleep(200000);
        one_lingers = false;
    }
    scavengers--;
    return NULL;
}

__typeof__(pthread_create) stand_in __asm__(LIBC_STATIC_CREATOR);

int stand_in(pthread_t *thread, const pthread_attr_t *attributes, void *(*routine)(void *),
             void *argument)
{
    __typeof__(pthread_create) *create = dlsym(RTLD_NEXT, "pthread_create");
    if (!attributes) return create(thread, attributes, routine, argument);
    scavenge = routine;
    scavengers++;
    return create(thread, attributes, scavenge_and_linger, created++ % 2 ? NULL : &created);
}

static void *end_when_told(void *unused)
{
    sem_wait(&may_end);
    return unused;
}

int main(void)
{
    alarm(120);
    sem_init(&may_end, 0, 0);

    /* The next scavenger comes and goes while the first is still there. */
    pthread_t first = start_thread(end_when_told, NULL);
    sem_post(&may_end);
    EVENTUALLY(one_lingers || !scavengers);
    pthread_t second = start_thread(end_when_told, NULL);
    usleep(20000);
    sem_post(&may_end);
    join_thread(first);
    join_thread(second);
    REQUIRE(scavengers == 0);

    /* From here on, weir may not ask the kernel about a thread. */
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)) skip_because("prctl");
    sem_post(&may_end);
    join_thread(start_thread(end_when_told, NULL));
    REQUIRE(created == 3 && scavengers == 0);
}
