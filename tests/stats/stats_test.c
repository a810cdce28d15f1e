/* The statistics against known workloads and the kernel's figures. weir is not this program's
 * malloc, so it holds only what the tests take. */
#include "cache/cache.h"
#include "config/options.h"
#include "profile/profile.h"
#include "stats/report.h"
#include "stats/statistic.h"

#include <errno.h>
#include <pthread.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include <cmocka.h>

#if defined(__SANITIZE_ADDRESS__) || WEIR_TSAN
#define HAS_SHADOW_MEMORY 1
#elif defined(__has_feature)
#define HAS_SHADOW_MEMORY __has_feature(address_sanitizer)
#else
#define HAS_SHADOW_MEMORY 0
#endif

static uint64_t figure(const char *name)
{
    uint64_t value = UINT64_MAX;
    assert_int_equal(weir_stat(name, &value), 0);
    return value;
}

/* `held` is a running account and the parts are counted, so they agree only if both are right. */
static void assert_adds_up(uint64_t live_bytes)
{
    struct census all;
    wr_census_take(&all, CENSUS_RESIDENT);
    assert_int_equal(all.live_bytes, live_bytes);
    assert_int_equal(all.held_bytes, all.live_bytes + all.cached_bytes + all.spare_bytes +
                                         all.dirty_bytes + all.metadata_bytes);
    assert_in_range(all.held_bytes, 0, all.mapped_bytes);
    assert_in_range(all.resident_bytes, 0, all.mapped_bytes);
    for (struct class_census *row = all.classes; row < all.classes + CENSUS_CLASSES; row++) {
        assert_int_equal(row->mapped_bytes, row->live_bytes + row->cached_bytes + row->spare_bytes);
        assert_in_range(row->resident_bytes, 0, row->mapped_bytes);
    }
}

static int clean_up(void **state)
{
    (void)state;
    wr_seam = (struct seam){0};
    weir_set_limit(0);
    weir_trim();
    return 0;
}

static void an_unused_heap_holds_nothing(void **state)
{
    (void)state;
    for (const struct statistic *row = wr_statistics; row->name; row++)
        assert_int_equal(figure(row->name), 0);
}

static void bytes_move_from_live_to_cached_to_dirty_to_the_kernel(void **state)
{
    (void)state;
    void *small = weir_malloc(40), *large = weir_malloc(MIB), *giant = weir_malloc(200 * MIB);
    assert_int_equal(figure("class.48.live_blocks"), 1);
    assert_int_equal(figure("class.large.live_bytes"), MIB);
    assert_int_equal(figure("class.huge.live_bytes"), 200 * MIB);
    assert_adds_up(48 + 201 * MIB);

    uint64_t cached = figure("class.48.cached_bytes"), dirty = figure("dirty_bytes");
    weir_free(small);
    weir_free(large);
    assert_in_range(figure("class.48.cached_bytes"), 48, cached + 48);
    assert_int_equal(figure("dirty_bytes"), dirty + MIB);
    assert_adds_up(200 * MIB);

    uint64_t purges = figure("purges"), purged = figure("purged_bytes");
    weir_free(giant);
    weir_trim();
    assert_adds_up(0);
    assert_int_equal(figure("held_bytes"), figure("metadata_bytes"));
    assert_true(figure("purges") >= purges + 2);
    assert_in_range(figure("purged_bytes") - purged, 201 * MIB, 204 * MIB);
    assert_in_range(figure("peak_bytes"), 201 * MIB, 204 * MIB);
}

static void random_workloads_add_up_to_the_byte(void **state)
{
    (void)state;
    const char *given = getenv("TEST_SEED");
    unsigned seed = (unsigned)(given ? strtoul(given, NULL, 0) : (unsigned long)time(NULL));
    printf("TEST_SEED=%u\n", seed);
    void *blocks[500] = {0};
    uint64_t live = 0;
    for (int step = 1; step <= 10000; step++) {
        void **block = &blocks[rand_r(&seed) % COUNT_OF(blocks)];
        size_t most = (size_t)1 << rand_r(&seed) % (step % 100 ? 18 : 28);
        size_t size = rand_r(&seed) % most;
        live -= weir_usable_size(*block);
        if (step % 7 == 0 && weir_usable_size(*block) < MIB) {
            *block = weir_realloc(*block, size);
        } else {
            weir_free(*block);
            *block = step % 11 ? weir_malloc(size) : weir_aligned_alloc(most, size);
        }
        live += weir_usable_size(*block);
        if (step % 3000 == 0) weir_trim();
        if (step % 500 == 0) assert_adds_up(live);
    }
    for (size_t i = 0; i < COUNT_OF(blocks); i++) weir_free(blocks[i]);
    assert_adds_up(0);
}

static struct kernel_figures {
    int64_t mapped, resident;
} kernel_figures(void)
{
    /* Unlike /proc/self/status, this counts page by page. */
    FILE *file = fopen("/proc/self/smaps", "r");
    assert_non_null(file);
    struct kernel_figures sum = {0};
    for (char line[512]; fgets(line, sizeof line, file);) {
        if (strncmp(line, "Size:", 5) == 0) sum.mapped += strtol(line + 5, NULL, 10) * 1024;
        if (strncmp(line, "Anonymous:", 10) == 0)
            sum.resident += strtol(line + 10, NULL, 10) * 1024;
    }
    fclose(file);
    return sum;
}

/* How far the kernel's figures are above weir's: the rest of the process. */
static struct kernel_figures unexplained(void)
{
    struct kernel_figures kernel = kernel_figures();
    return (struct kernel_figures){kernel.mapped - (int64_t)figure("mapped_bytes"),
                                   kernel.resident - (int64_t)figure("resident_bytes")};
}

static void assert_kernel_agrees(struct kernel_figures before)
{
    struct kernel_figures now = unexplained();
    assert_in_range(llabs(now.mapped - before.mapped), 0, 256 * KIB);
    assert_in_range(llabs(now.resident - before.resident), 0, 512 * KIB);
}

static void resident_and_mapped_bytes_follow_the_kernel(void **state)
{
    (void)state;
    /* The kernel's figures would include the sanitizer's or the emulator's own memory. */
    if (HAS_SHADOW_MEMORY || EMULATED) skip();
    static void *blocks[4096];
    struct kernel_figures before = unexplained();
    for (size_t i = 0; i < COUNT_OF(blocks); i++) blocks[i] = memset(weir_malloc(4096), 1, 4096);
    void *large = memset(weir_malloc(8 * MIB), 1, 4 * MIB);
    void *giant = memset(weir_malloc(300 * MIB), 1, 8 * MIB);
    assert_kernel_agrees(before);
    assert_in_range(figure("class.4096.resident_bytes"), 16 * MIB, 17 * MIB);
    assert_in_range(figure("class.large.resident_bytes"), 4 * MIB, 6 * MIB);
    assert_in_range(figure("class.huge.resident_bytes"), 8 * MIB, 10 * MIB);

    for (size_t i = 0; i < COUNT_OF(blocks); i++) weir_free(blocks[i]);
    weir_free(large);
    weir_free(giant);
    assert_kernel_agrees(before);
    weir_trim();
    assert_kernel_agrees(before);
    assert_in_range(figure("resident_bytes"), 0, 2 * MIB);
}

static int refuse(const struct site *site)
{
    (void)site;
    return EPERM;
}

static void without_the_kernels_answer_held_tiles_count_as_resident(void **state)
{
    (void)state;
    void *block = weir_malloc(MIB);
    wr_seam.before_syscall = refuse;
    errno = EDOM;
    assert_int_equal(figure("class.large.resident_bytes"), MIB);
    assert_int_equal(errno, EDOM);
    wr_seam.before_syscall = NULL;
    weir_free(block);
}

static weir_oom_action retry_twice(size_t size, size_t alignment, void *calls)
{
    (void)size, (void)alignment;
    return ++*(int *)calls <= 2 ? WEIR_OOM_RETRY : WEIR_OOM_GIVE_UP;
}

static void handler_rounds_and_failures_are_counted(void **state)
{
    (void)state;
    int calls = 0;
    weir_set_limit(64 * MIB);
    assert_int_equal(figure("limit_bytes"), 64 * MIB);
    void *most = weir_malloc(40 * MIB);
    weir_oom_handler old = weir_set_oom_handler((weir_oom_handler){retry_twice, &calls});
    assert_null(weir_malloc(40 * MIB));
    weir_set_oom_handler(old);
    assert_null(weir_malloc(40 * MIB));
    weir_free(most);
    assert_int_equal(calls, 3);
    assert_int_equal(figure("handler_rounds"), 3);
    assert_int_equal(figure("failures"), 2);
}

enum { THREADS = 3, SLOTS = 256 };
static pthread_barrier_t barrier;
static shared_word slots[SLOTS], stop;

static void *trade_blocks(void *argument)
{
    unsigned seed = (unsigned)(uintptr_t)argument;
    weir_free(weir_malloc(1));
    pthread_barrier_wait(&barrier);
    while (!shared_load(&stop, relaxed)) {
        size_t size = (size_t)16 << rand_r(&seed) % (seed % 64 ? 8 : 24);
        void *block = weir_malloc(size);
        /* Release and acquire: each swap hands a block to the next one on that slot. */
        weir_free((void *)shared_swap(&slots[rand_r(&seed) % SLOTS], (uintptr_t)block, acq_rel));
        if (seed % 1024 == 0) weir_trim();
    }
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    return NULL;
}

static void figures_stay_sane_while_threads_work_and_are_exact_when_they_rest(void **state)
{
    (void)state;
    pthread_t threads[THREADS];
    pthread_barrier_init(&barrier, NULL, THREADS + 1);
    for (uintptr_t i = 0; i < THREADS; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, trade_blocks, (void *)i), 0);
    pthread_barrier_wait(&barrier);
    uint64_t largest = 0;
    for (int round = 0; round < 100; round++) {
        struct census census;
        wr_census_take(&census, round % 8 ? CENSUS_BLOCKS : CENSUS_RESIDENT);
        for (const struct statistic *row = wr_statistics; row->name; row++)
            if (!row->only_grows) largest = max_size(largest, statistic_value(row, &census));
    }
    shared_store(&stop, true, relaxed);
    pthread_barrier_wait(&barrier);
    assert_in_range(largest, 1, 64 * GIB); /* nothing went below zero */

    uint64_t live = 0;
    for (size_t i = 0; i < SLOTS; i++)
        live += weir_usable_size((void *)shared_load(&slots[i], relaxed));
    assert_adds_up(live);
    assert_int_equal(figure("threads"), THREADS + 1);
    pthread_barrier_wait(&barrier);
    for (size_t i = 0; i < THREADS; i++) pthread_join(threads[i], NULL);
    assert_int_equal(figure("threads"), 1);
    for (size_t i = 0; i < SLOTS; i++) weir_free((void *)shared_load(&slots[i], relaxed));
    assert_adds_up(0);
}

static size_t writes, operations_outside_cache, system_calls;

static void watch_atomic(const struct site *site, const void *word)
{
    writes += site->kind != SITE_LOAD;
    uintptr_t offset = (uintptr_t)word - (uintptr_t)wr_thread_cache;
    operations_outside_cache += offset >= sizeof(struct cache);
}

static int watch_system_call(const struct site *site)
{
    system_calls += strcmp(site->operation, "mincore") != 0;
    return 0;
}

/* Without a write or a system call, it can neither allocate from weir nor hold up a thread. */
static void reading_changes_nothing(void **state)
{
    (void)state;
    static char text[64 * KIB];
    void *block = weir_malloc(100);
    writes = system_calls = 0;
    wr_seam = (struct seam){.before_atomic = watch_atomic, .before_syscall = watch_system_call};
    for (weir_stats_style style = 0; style <= WEIR_STATS_PROMETHEUS; style++)
        assert_in_range(weir_stats_format(style, text, sizeof text), 1, sizeof text - 1);
    assert_int_equal(writes + system_calls, 0);
    weir_free(block);
    assert_int_not_equal(writes, 0);
}

static void the_fast_path_neither_counts_nor_looks_at_the_profiler(void **state)
{
    (void)state;
    for (int i = 0; i < 3; i++) weir_free(weir_malloc(100));
    writes = operations_outside_cache = 0;
    wr_seam.before_atomic = watch_atomic;
    void *block = weir_malloc(100);
    wr_seam.before_atomic = NULL;
    assert_int_equal(writes, 2); /* the bin's mark, and its new top */
    assert_int_equal(operations_outside_cache, 0);
    weir_free(block);
    for (size_t lane = 0; lane < SAMPLE_LANES; lane++)
        assert_int_equal(wr_profile_countdown[lane], 0);
}

static size_t stopped_readings;

static void read_from_inside(const struct site *site, const void *word)
{
    (void)site, (void)word;
    wr_seam.before_atomic = NULL;
    assert_in_range(figure("class.112.live_blocks"), 0, 1000);
    stopped_readings++;
    wr_seam.before_atomic = read_from_inside;
}

/* To the reader, the interrupted call is a thread that has stopped at that very step. */
static void a_reader_does_not_wait_for_a_stopped_call(void **state)
{
    (void)state;
    weir_free(weir_malloc(100));
    wr_seam.before_atomic = read_from_inside;
    weir_free(weir_malloc(100));
    wr_seam.before_atomic = NULL;
    assert_true(stopped_readings >= 4);
}

static void bad_names_and_styles_are_refused(void **state)
{
    (void)state;
    const char *names[] = {"",
                           "live",
                           "live_bytes.",
                           "LIVE_BYTES",
                           "live_blocks",
                           "class",
                           "class.",
                           "class.48",
                           "class.48.",
                           "class.47.live_bytes",
                           "class.0.live_bytes",
                           "class.48.threads",
                           "class.48.live_bytes.x"};
    uint64_t value = 7;
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        errno = 0;
        assert_int_equal(weir_stat(names[i], &value), -1);
        assert_int_equal(errno, ENOENT);
    }
    assert_int_equal(value, 7);
    assert_true(weir_stat(NULL, &value) == -1 && errno == EINVAL);
    assert_int_equal(weir_stat("threads", NULL), -1);
    char text[] = "x";
    errno = 0;
    assert_true(weir_stats_format((weir_stats_style)3, text, 2) == 0 && errno == EINVAL);
    assert_string_equal(text, "");
    assert_int_equal(weir_stats_format(WEIR_STATS_JSON, NULL, 2), 0);
}

static void text_is_cut_as_by_snprintf_and_never_exceeds_64_kib(void **state)
{
    (void)state;
    static char whole[64 * KIB], cut[sizeof whole + 1];
    struct census fullest;
    memset(&fullest, 0xff, sizeof fullest);
    for (weir_stats_style style = 0; style <= WEIR_STATS_PROMETHEUS; style++) {
        size_t length = wr_report_format(&fullest, style, whole, sizeof whole);
        assert_int_equal(strlen(whole), length);
        assert_int_equal(wr_report_format(&fullest, style, NULL, 0), length);
        const size_t capacities[] = {1, 2, 300, length, length + 1};
        for (size_t i = 0; i < COUNT_OF(capacities); i++) {
            size_t capacity = capacities[i];
            memset(cut, '#', sizeof cut);
            assert_int_equal(wr_report_format(&fullest, style, cut, capacity), length);
            assert_memory_equal(cut, whole, capacity - 1);
            assert_memory_equal(cut + capacity - 1, "\0#", 2);
        }
    }
}

int main(void)
{
    /* Figures are exact only while nothing moves. */
    wr_option_set(OPTION_BACKGROUND, false);
    wr_option_set(OPTION_PURGE_DELAY, PURGE_NEVER);
#define TEST(name) cmocka_unit_test_teardown(name, clean_up)
    const struct CMUnitTest tests[] = {
        TEST(an_unused_heap_holds_nothing),
        TEST(bytes_move_from_live_to_cached_to_dirty_to_the_kernel),
        TEST(resident_and_mapped_bytes_follow_the_kernel),
        TEST(random_workloads_add_up_to_the_byte),
        TEST(without_the_kernels_answer_held_tiles_count_as_resident),
        TEST(handler_rounds_and_failures_are_counted),
        TEST(figures_stay_sane_while_threads_work_and_are_exact_when_they_rest),
        TEST(reading_changes_nothing),
        TEST(the_fast_path_neither_counts_nor_looks_at_the_profiler),
        TEST(a_reader_does_not_wait_for_a_stopped_call),
        TEST(bad_names_and_styles_are_refused),
        TEST(text_is_cut_as_by_snprintf_and_never_exceeds_64_kib),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
