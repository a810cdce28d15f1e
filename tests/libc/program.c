/* An ordinary program, which does the things in which the C libraries differ. It needs nothing but
 * libc, so that it can be built for any of them, and it fails unless its malloc is weir's. */
#include <dirent.h>
#include <limits.h>
#include <malloc.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <threads.h>
#include <time.h>
#include <unistd.h>

#define REQUIRE(condition)                                                          \
    do {                                                                            \
        if (!(condition)) {                                                         \
            fprintf(stderr, "%s:%d: failed: %s\n", __FILE__, __LINE__, #condition); \
            _exit(1);                                                               \
        }                                                                           \
    } while (0)

/* Neither libc rounds this size up so far. */
enum { ODD_BYTES = 1030, ROUNDED_BYTES = 1152 };

static void free_weirs(void *block)
{
    REQUIRE(block && malloc_usable_size(block) >= ROUNDED_BYTES);
    free(block);
}

static void every_call_and_libc_itself_allocate_from_weir(void)
{
    static char text[ODD_BYTES];
    memset(text, 'x', sizeof text - 1);
    void *aligned;
    char *printed;
    REQUIRE(posix_memalign(&aligned, 32, ODD_BYTES) == 0 && asprintf(&printed, "%s", text) > 0);
    void *blocks[] = {aligned,
                      printed,
                      strdup(text),
                      malloc(ODD_BYTES),
                      calloc(1, ODD_BYTES),
                      realloc(strdup(""), ODD_BYTES),
                      aligned_alloc(2, ODD_BYTES),
                      memalign(32, ODD_BYTES),
                      valloc(ODD_BYTES)};
    for (size_t i = 0; i < sizeof blocks / sizeof *blocks; i++) free_weirs(blocks[i]);
}

static int count_threads(void)
{
    DIR *tasks = opendir("/proc/self/task");
    REQUIRE(tasks);
    int count = 0;
    for (struct dirent *entry; (entry = readdir(tasks));) count += entry->d_name[0] != '.';
    closedir(tasks);
    return count;
}

/* Enough that the end of the last thread but one trims the heap. */
static void *burst(void *result)
{
    void **newest = NULL;
    for (int i = 0; i < 16384; i++) {
        void **block = malloc(ODD_BYTES);
        REQUIRE(block);
        *block = newest;
        newest = block;
    }
    for (void **older; newest; newest = older) {
        older = *newest;
        free_weirs(newest);
    }
    return result;
}

static void the_smallest_stack_will_do(void)
{
    pthread_attr_t attributes;
    pthread_t thread;
    REQUIRE(pthread_attr_init(&attributes) == 0);
    REQUIRE(pthread_attr_setstacksize(&attributes, PTHREAD_STACK_MIN) == 0);
    REQUIRE(pthread_create(&thread, &attributes, burst, NULL) == 0);
    REQUIRE(pthread_join(thread, NULL) == 0);
    pthread_attr_destroy(&attributes);
}

static int burst_in_c11(void *unused)
{
    burst(unused);
    return -7;
}

static void a_c11_thread_keeps_its_result(void)
{
    thrd_t thread;
    int result;
    REQUIRE(thrd_create(&thread, burst_in_c11, NULL) == thrd_success);
    REQUIRE(thrd_join(thread, &result) == thrd_success && result == -7);
}

static void *fork_beside_the_scavenger(void *unused)
{
    /* Those that have been joined may linger in the list. */
    for (int left = 60000; count_threads() != 3; left--) REQUIRE(left > 0 && usleep(1000) == 0);
    pid_t child = fork();
    if (child == 0) {
        the_smallest_stack_will_do();
        _exit(0);
    }
    int status;
    REQUIRE(child > 0 && waitpid(child, &status, 0) == child && status == 0);
    return unused;
}

static void a_thread_brings_the_scavenger_and_may_fork(void)
{
    pthread_t thread;
    REQUIRE(pthread_create(&thread, NULL, fork_beside_the_scavenger, NULL) == 0);
    REQUIRE(pthread_join(thread, NULL) == 0);
}

static sem_t ticks;

static void tick(union sigval value)
{
    burst(value.sival_ptr);
    sem_post(&ticks);
}

/* musl uses one thread for all of them, and runs its key destructors after each. */
static void each_call_of_a_timer_may_allocate(void)
{
    struct sigevent event = {.sigev_notify = SIGEV_THREAD, .sigev_notify_function = tick};
    timer_t timer;
    REQUIRE(sem_init(&ticks, 0, 0) == 0 && timer_create(CLOCK_MONOTONIC, &event, &timer) == 0);
    for (int i = 0; i < 3; i++) {
        REQUIRE(timer_settime(timer, 0, &(struct itimerspec){.it_value.tv_nsec = 1}, NULL) == 0);
        REQUIRE(sem_wait(&ticks) == 0);
    }
    REQUIRE(timer_delete(timer) == 0);
}

int main(void)
{
    every_call_and_libc_itself_allocate_from_weir();
    the_smallest_stack_will_do();
    a_c11_thread_keeps_its_result();
    a_thread_brings_the_scavenger_and_may_fork();
    each_call_of_a_timer_may_allocate();
    return 0;
}
