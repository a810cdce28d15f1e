/* What a program can see of the scavenger. */
#include "guest/scene.h"

#include <link.h>
#include <poll.h>
#include <sched.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <threads.h>

#define BURST_BYTES (96 * MIB)

static bool memory_is_back(void)
{
    return resident_bytes() < BURST_BYTES / 4;
}

static void *burst_beside_the_scavenger(void *result)
{
    EVENTUALLY(scavenger());
    burst(BURST_BYTES, 1000);
    return result;
}

static atomic_bool has_burst;

static void *burst_and_sleep(void *unused)
{
    burst(BURST_BYTES, 1000);
    has_burst = true;
    return sleep_for_ever(unused);
}

SCENE(memory_goes_back_while_every_thread_sleeps)
{
    start_thread(burst_and_sleep, NULL);
    EVENTUALLY(has_burst && memory_is_back());
}

SCENE(also_beside_a_thread_that_never_allocates)
{
    start_thread(sleep_for_ever, NULL);
    burst(BURST_BYTES, 1000);
    EVENTUALLY(memory_is_back());
}

/* ---- The last thread ends ---- */

static void expect_no_trace(void)
{
    REQUIRE(!scavenger() && memory_is_back());
}

SCENE(a_join_leaves_no_trace)
{
    for (int round = 0; round < 8; round++) {
        REQUIRE(join_thread(start_thread(burst_beside_the_scavenger, &has_burst)) == &has_burst);
        expect_no_trace();
    }
}

SCENE(nor_does_a_timed_join)
{
    pthread_t thread = start_thread(burst_beside_the_scavenger, NULL);
    REQUIRE(pthread_timedjoin_np(thread, NULL, &(struct timespec){time(NULL) + 100, 0}) == 0);
    expect_no_trace();
}

static int burst_in_c11(void *unused)
{
    burst_beside_the_scavenger(unused);
    return -7;
}

SCENE(nor_a_c11_thread)
{
    thrd_t thread;
    int result = 0;
    /* A libpthread.a may be one object, whose thrd_create() then displaces weir's. */
    if (ANY_GLIBC_ && !GLIBC_FROM_(34) && !libc_debug()) return;
    REQUIRE(thrd_create(&thread, burst_in_c11, NULL) == thrd_success);
    REQUIRE(thrd_join(thread, &result) == thrd_success && result == -7);
    expect_no_trace();
}

SCENE(nor_a_cancelled_thread)
{
    pthread_t thread = start_thread(burst_and_sleep, NULL);
    EVENTUALLY(has_burst);
    REQUIRE(pthread_cancel(thread) == 0 && join_thread(thread) == PTHREAD_CANCELED);
    expect_no_trace();
}

static void *burst_and_be_cancellable(void *unused)
{
    burst_beside_the_scavenger(unused);
    pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, NULL);
    has_burst = true;
    return unused;
}

SCENE(nor_one_that_is_cancelled_as_it_ends)
{
    for (int round = 0; round < 4; round++) {
        has_burst = false;
        pthread_t thread = start_thread(burst_and_be_cancellable, NULL);
        while (!has_burst) usleep(100);
        usleep(100);
        pthread_cancel(thread);
        join_thread(thread);
        expect_no_trace();
    }
}

static void *burst_and_say(void *unused)
{
    burst_beside_the_scavenger(unused);
    has_burst = true;
    return unused;
}

SCENE(nor_a_detached_thread)
{
    REQUIRE(pthread_detach(start_thread(burst_and_say, NULL)) == 0);
    EVENTUALLY(has_burst && !scavenger() && memory_is_back());
}

static void *leave_a_burst_to_a_destructor(void *unused)
{
    pthread_key_t key;
    REQUIRE(pthread_key_create(&key, free_blocks) == 0);
    REQUIRE(pthread_setspecific(key, fill_blocks(BURST_BYTES, 1000)) == 0);
    return unused;
}

SCENE(nor_a_thread_that_frees_in_a_destructor)
{
    join_thread(start_thread(leave_a_burst_to_a_destructor, NULL));
    expect_no_trace();
}

static pthread_t main_thread;

static void *outlive_main(void *unused)
{
    join_thread(main_thread);
    expect_no_trace();
    join_thread(start_thread(burst_beside_the_scavenger, NULL));
    expect_no_trace();
    (void)printf("flushed at exit");
    return unused;
}

SCENE(nor_a_main_thread_that_ends_first)
{
    main_thread = pthread_self();
    start_thread(outlive_main, NULL);
    pthread_exit(burst_beside_the_scavenger(NULL));
}

SCENE(nor_a_thread_that_could_not_be_created)
{
    pthread_attr_t attributes;
    pthread_t thread;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, SIZE_MAX / 4);
    REQUIRE(pthread_create(&thread, &attributes, sleep_for_ever, NULL) != 0);
    expect_no_trace();
}

/* ---- Short threads ---- */

static void *allocate_once(void *unused)
{
    free(malloc(1));
    return unused;
}

static uint64_t now_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

/* A scavenger has been created before the thread whose creation started it. */
static void *count_threads(void *crowded)
{
    char text[4096];
    REQUIRE(read_file("/proc/self/status", text, sizeof text));
    *(int *)crowded += strtol(strstr(text, "Threads:") + 8, NULL, 10) > 2 && scavenger();
    return allocate_once(NULL);
}

/* The bound grows with the time taken, so the machine's load has no say. */
SCENE(short_threads_do_not_each_get_one_but_a_long_one_then_does)
{
    int crowded = 0;
    uint64_t start = now_ms();
    for (int i = 0; i < 2000; i++) join_thread(start_thread(count_threads, &crowded));
    REQUIRE((uint64_t)crowded <= 10 + (now_ms() - start) / 20);
    memory_goes_back_while_every_thread_sleeps();
}

static void *call_job(void *job)
{
    return (*(void *(**)(void *))job)(NULL);
}

/* As std::thread does: every thread is created here, and begins in the same function. */
static __attribute__((noinline)) pthread_t start_job(void *(**job)(void *))
{
    pthread_t thread;
    REQUIRE(pthread_create(&thread, NULL, call_job, job) == 0);
    return thread;
}

SCENE(even_if_a_library_creates_them_all)
{
    static void *(*short_job)(void *) = allocate_once, *(*long_job)(void *) = burst_and_sleep;
    for (int i = 0; i < 200; i++) join_thread(start_job(&short_job));
    start_job(&long_job);
    EVENTUALLY(scavenger() && has_burst && memory_is_back());
}

static void *create_and_join(void *unused)
{
    for (int i = 0; i < 20; i++) join_thread(start_thread(allocate_once, NULL));
    return unused;
}

/* One thread ends as the next is created, so the scavenger is leaving when it is wanted again. */
SCENE(it_comes_and_goes_with_threads_that_race)
{
    for (int round = 0; round < 300; round++) {
        pthread_t first = start_thread(allocate_once, NULL);
        for (volatile int spin = 0; spin < round * 300; spin++) {
        }
        pthread_t second = start_thread(round % 8 ? allocate_once : create_and_join, NULL);
        join_thread(first);
        join_thread(second);
        REQUIRE(!scavenger());
        if (round % 4 == 0) usleep(20000);
    }
}

/* ---- What it shares ---- */

static size_t descriptors_of(pid_t thread)
{
    char path[64];
    size_t count = 0;
    (void)snprintf(path, sizeof path, "/proc/self/task/%d/fd", thread);
    DIR *list = opendir(path);
    REQUIRE(list);
    for (struct dirent *entry; (entry = readdir(list));) count += entry->d_name[0] != '.';
    closedir(list);
    return count;
}

SCENE(it_has_its_own_descriptors_and_keeps_no_pipe_open)
{
    int ends[2];
    REQUIRE(pipe(ends) == 0);
    start_thread(sleep_for_ever, NULL);
    EVENTUALLY(scavenger());
    EVENTUALLY(descriptors_of(scavenger()) == 0);
    close(ends[1]);
    REQUIRE(poll(&(struct pollfd){ends[0], POLLIN, 0}, 1, 0) == 1);
}

static _Noreturn void close_and_lock_again(const char *path)
{
    int file = open(path, O_RDONLY);
    REQUIRE(flock(file, LOCK_EX) == 0);
    start_thread(sleep_for_ever, NULL);
    for (int i = 0; i < 200; i++) {
        close(file);
        file = open(path, O_RDONLY);
        REQUIRE(flock(file, LOCK_EX | LOCK_NB) == 0);
    }
    _exit(0);
}

SCENE(nor_a_lock_even_for_a_moment)
{
    char path[64];
    (void)snprintf(path, sizeof path, "/proc/self/fd/%d", memfd_create("lock", 0));
    for (int round = 0, status; round < 300; round++) {
        pid_t child = fork();
        if (child == 0) close_and_lock_again(path);
        REQUIRE(waitpid(child, &status, 0) == child && status == 0);
    }
}

SCENE(it_inherits_no_cpu_pin)
{
    cpu_set_t all, one = {0}, its;
    REQUIRE(sched_getaffinity(0, sizeof all, &all) == 0);
    CPU_SET((size_t)sched_getcpu(), &one);
    REQUIRE(sched_setaffinity(0, sizeof one, &one) == 0);
    start_thread(sleep_for_ever, NULL);
    EVENTUALLY(scavenger());
    REQUIRE(sched_getaffinity(scavenger(), sizeof its, &its) == 0 && CPU_EQUAL(&its, &all));
}

SCENE(it_inherits_no_real_time_priority)
{
    if (sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){.sched_priority = 1}))
        skip_because("SCHED_FIFO");
    start_thread(sleep_for_ever, NULL);
    EVENTUALLY(scavenger());
    REQUIRE(sched_getscheduler(scavenger()) == SCHED_OTHER);
}

/* ---- libc's locks ---- */

static sem_t is_locked, may_unlock;

static int hold_the_loaders_lock(struct dl_phdr_info *info, size_t size, void *unused)
{
    (void)info, (void)size, (void)unused;
    sem_post(&is_locked);
    sem_wait(&may_unlock);
    return 1;
}

static void *iterate(void *unused)
{
    dl_iterate_phdr(hold_the_loaders_lock, unused);
    return unused;
}

SCENE(the_loaders_lock_holds_up_neither_allocation_nor_threads)
{
    sem_init(&is_locked, 0, 0);
    sem_init(&may_unlock, 0, 0);
    pthread_t holder = start_thread(iterate, NULL);
    sem_wait(&is_locked);
    join_thread(start_thread(burst_beside_the_scavenger, NULL));
    sem_post(&may_unlock);
    join_thread(holder);
}
