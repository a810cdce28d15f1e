/* glibc's names, with glibc's behaviour. */
#include "support/libc_gaps.h"
#include "support/test.h"

#include <errno.h>
#include <malloc.h>
#include <weir/weir.h>

void free_sized(void *block, size_t size);
void free_aligned_sized(void *block, size_t alignment, size_t size);
void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *block, size_t size);
void *__libc_memalign(size_t alignment, size_t size);
void *__libc_valloc(size_t size);
void *__libc_pvalloc(size_t size);
void __libc_free(void *block);

static volatile size_t too_much = SIZE_MAX - 8, not_a_power = 48;

/* weir_free() aborts on a block that is not weir's. */
static void assert_weirs(void *block, size_t alignment, size_t size)
{
    assert_non_null(block);
    assert_int_equal((uintptr_t)block % alignment, 0);
    assert_true(malloc_usable_size(block) >= size);
    weir_free(block);
}

TEST(every_call_and_libc_itself_use_weirs_heap)
{
    size_t page = (size_t)getpagesize();
    assert_weirs(malloc(0), 16, 0);
    assert_weirs(calloc(3, 50), 16, 150);
    assert_weirs(realloc(NULL, 0), 16, 0);
    assert_weirs(reallocarray(malloc(5), 30, 10), 16, 300);
    assert_weirs(aligned_alloc(256, 10), 256, 10);
    assert_weirs(valloc(10), page, 10);
    assert_weirs(pvalloc(page + 1), page, 2 * page);
#if LIBC_HAS_MALLOC_ALIASES
    assert_weirs(__libc_realloc(__libc_malloc(5), 500), 16, 500);
    assert_weirs(__libc_calloc(5, 5), 16, 25);
    assert_weirs(__libc_memalign(128, 5), 128, 5);
    assert_weirs(__libc_valloc(5), page, 5);
    assert_weirs(__libc_pvalloc(5), page, page);
    __libc_free(weir_malloc(5));
#endif
    assert_weirs(strdup("weir"), 16, 5);
    free_sized(weir_malloc(5), 5);
    free_aligned_sized(weir_aligned_alloc(64, 128), 64, 128);
    assert_int_equal(malloc_usable_size(NULL), 0);
}

TEST(memalign_rounds_its_alignment_up_and_aligned_alloc_does_not)
{
    assert_weirs(memalign(not_a_power, 10), 64, 10);
    assert_weirs(memalign(not_a_power - 48, 10), 16, 10);
    errno = 0;
    assert_null(memalign(too_much, 10));
    assert_int_equal(errno, EINVAL);
    errno = 0;
    assert_null(aligned_alloc(not_a_power, 96));
    assert_int_equal(errno, EINVAL);
}

TEST(posix_memalign_sets_errno_only_for_want_of_memory)
{
    void *block = &block;
    errno = 0;
    assert_int_equal(posix_memalign(&block, not_a_power, 8), EINVAL);
    assert_int_equal(posix_memalign(&block, 4, 8), EINVAL);
    assert_int_equal(posix_memalign(&block, 0, 8), EINVAL);
    assert_int_equal(errno, 0);
    assert_int_equal(posix_memalign(&block, 64, too_much), ENOMEM);
    assert_true(block == &block && errno == ENOMEM);
    assert_int_equal(posix_memalign(&block, 8 * MIB, 0), 0);
    assert_weirs(block, 8 * MIB, 0);
}

TEST(sizes_that_overflow_are_enomem)
{
    char *volatile block = strdup("kept");
    void *results[] = {reallocarray(block, too_much / 2, 4), calloc(too_much / 2, 4),
                       valloc(too_much), pvalloc(too_much)};
    for (size_t i = 0; i < sizeof results / sizeof *results; i++) assert_null(results[i]);
    assert_int_equal(errno, ENOMEM);
    assert_string_equal(block, "kept");
    assert_null(realloc(block, 0));
}

TEST(malloc_trim_says_whether_it_gave_anything_back)
{
    free(memset(malloc(4 * MIB), 1, 4 * MIB));
    int first = malloc_trim(0), second = malloc_trim(0);
    assert_int_equal(first, 1);
    assert_int_equal(second, 0);
}

TEST(mallopt_accepts_what_glibc_accepts)
{
    assert_int_equal(mallopt(M_ARENA_MAX, 2), 1);
    assert_int_equal(mallopt(M_TRIM_THRESHOLD, -1), 1);
    assert_int_equal(mallopt(M_MXFAST, 100000), 0);
}

/* In every tier, and on a thread that has no cache yet. */
static void call_everything(FILE *stream)
{
    for (size_t size = 1; size < GIB; size *= 9) {
        void *block = NULL;
        REQUIRE(posix_memalign(&block, 64, size) == 0 && malloc_usable_size(block) >= size);
        free(realloc(block, 3 * size));
        free(reallocarray(calloc(size, 1), size, 2));
        free_sized(malloc(size), size);
        free_aligned_sized(aligned_alloc(64, size), 64, size);
        free(memalign(64, size));
        free(valloc(size));
        free(pvalloc(size));
    }
    char report[64];
    REQUIRE(weir_stats_format(WEIR_STATS_JSON, report, sizeof report) > 0);
    REQUIRE(mallopt(M_ARENA_MAX, 2) == 1 && mallinfo2().arena > 0);
    malloc_trim(0);
    malloc_stats();
    REQUIRE(malloc_info(0, stream) == 0);
}

static FILE *unbuffered_sink(void)
{
    FILE *stream = fopen("/dev/null", "w");
    REQUIRE(stream && setvbuf(stream, NULL, _IONBF, 0) == 0);
    return stream;
}

CHILD_TEST(calls_that_succeed_leave_errno_alone)
{
    FILE *stream = unbuffered_sink();
    errno = EDOM;
    call_everything(stream);
    REQUIRE(errno == EDOM);
}

static bool reached_the_end;

static void *call_while_cancelled(void *stream)
{
    pthread_cancel(pthread_self());
    call_everything(stream);
    reached_the_end = !malloc(too_much);
    pthread_testcancel();
    return NULL;
}

CHILD_TEST(no_call_is_a_cancellation_point_or_loses_a_request)
{
    void *result = join_thread(start_thread(call_while_cancelled, unbuffered_sink()));
    REQUIRE(reached_the_end && result == PTHREAD_CANCELED);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_call_and_libc_itself_use_weirs_heap),
        cmocka_unit_test(memalign_rounds_its_alignment_up_and_aligned_alloc_does_not),
        cmocka_unit_test(posix_memalign_sets_errno_only_for_want_of_memory),
        cmocka_unit_test(sizes_that_overflow_are_enomem),
        cmocka_unit_test(malloc_trim_says_whether_it_gave_anything_back),
        cmocka_unit_test(mallopt_accepts_what_glibc_accepts),
        cmocka_unit_test(calls_that_succeed_leave_errno_alone),
        cmocka_unit_test(no_call_is_a_cancellation_point_or_loses_a_request),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
