/* The cost of a call, counted in atomic operations and system calls, does not grow with the heap.
 */
#include "page/account.h"
#include "support/test.h"

#include <sys/prctl.h>
#include <weir/weir.h>

enum { ROUNDS = 50 };

static size_t operations;

static void count_atomic(const struct site *site, const void *address)
{
    (void)site, (void)address;
    operations++;
}

static int count_call(const struct site *site)
{
    (void)site;
    operations += 100;
    return 0;
}

static uint64_t stopped_clock(void)
{
    return 1000;
}

/* The least of many rounds, since decay's passes add a step to some. */
static size_t cost_of(void (*round)(void))
{
    size_t least = SIZE_MAX;
    for (int i = 0; i < ROUNDS; i++) {
        operations = 0;
        wr_seam.before_atomic = count_atomic;
        wr_seam.before_syscall = count_call;
        round();
        wr_seam.before_atomic = NULL;
        wr_seam.before_syscall = NULL;
        least = min_size(least, operations);
    }
    return least;
}

static void one_buffer(void)
{
    weir_free(weir_malloc(MIB));
}

static void buffers_of_several_sizes(void)
{
    void *first = weir_malloc(MIB), *second = weir_aligned_alloc(MIB, 3 * MIB);
    REQUIRE(first && second);
    weir_free(first);
    weir_free(second);
}

static void a_refusal(void)
{
    REQUIRE(!weir_malloc(24 * MIB));
}

/* Each of the two has room only once the other has been purged. */
static void buffers_that_take_turns_at_the_limit(void)
{
    static const size_t sizes[] = {20 * MIB, 33 * MIB};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        void *block = weir_malloc(sizes[i]);
        REQUIRE(block);
        weir_free(block);
    }
}

static const struct {
    void (*round)(void);
    size_t room; /* under the limit; 0 for none */
    size_t percent;
} loads[] = {
    {one_buffer, 0, 110},
    {one_buffer, 2 * MIB, 110},
    {buffers_of_several_sizes, 0, 150},
    {a_refusal, 2 * MIB, 150},
    {buffers_that_take_turns_at_the_limit, 40 * MIB, 150},
};

static void grow_and_count(size_t bytes, size_t *costs)
{
    while (account_held() < bytes)
        if (!weir_malloc(4 * MIB)) _exit(77); /* strict overcommit */
    for (size_t i = 0; i < COUNT_OF(loads); i++) {
        weir_trim();
        weir_set_limit(loads[i].room ? account_held() + loads[i].room : 0);
        costs[i] = cost_of(loads[i].round);
        weir_set_limit(0);
    }
}

TEST(a_heap_of_100_gib_costs_little_more_than_one_of_256_mib)
{
    size_t small[COUNT_OF(loads)], vast[COUNT_OF(loads)];
    grow_and_count(256 * MIB, small);
    grow_and_count(100 * GIB, vast);
    for (size_t i = 0; i < COUNT_OF(loads); i++)
        print_message("load %zu: %zu operations, then %zu\n", i, small[i], vast[i]);
    for (size_t i = 0; i < COUNT_OF(loads); i++)
        assert_in_range(vast[i], 1, small[i] * loads[i].percent / 100);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_heap_of_100_gib_costs_little_more_than_one_of_256_mib),
    };
    (void)prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0);
    wr_seam.now_ms = stopped_clock;
    return cmocka_run_group_tests(tests, NULL, NULL);
}
