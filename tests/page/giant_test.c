/* What other threads can see while a giant block's mapping changes. */
#include "config/options.h"
#include "heap/heap.h"
#include "page/account.h"
#include "page/transit.h"
#include "support/test.h"

#include <weir/weir.h>

static size_t calls_seen;

/* A thread is not told of its own. */
static void *count_transits(void *unused)
{
    (void)unused;
    return (void *)(wr_transits_begun() - wr_transits_ended());
}

static int require_a_purge_under_way(const struct site *site)
{
    if (strcmp(site->operation, "munmap") != 0) return 0;
    REQUIRE(join_thread(start_thread(count_transits, NULL)) && !count_transits(NULL));
    calls_seen++;
    return 0;
}

static uint64_t stopped_clock(void)
{
    return 1000;
}

/* Or an allocation that needs the room would fail without waiting for it. */
CHILD_TEST(cutting_a_kept_mapping_to_size_counts_as_a_purge)
{
    wr_seam.now_ms = stopped_clock;
    wr_option_set(OPTION_BACKGROUND, false);
    for (int i = 0; i < 2; i++) weir_free(weir_malloc(200 * MIB));
    wr_seam.before_syscall = require_a_purge_under_way;
    REQUIRE(weir_malloc(100 * MIB) && calls_seen == 1);
    REQUIRE(!join_thread(start_thread(count_transits, NULL)));
}

static int require_a_true_account(const struct site *site)
{
    (void)site;
    REQUIRE(account_held() < 100 * MIB);
    calls_seen++;
    return 0;
}

CHILD_TEST(an_absurd_realloc_never_shows_in_the_account)
{
    void *block = weir_malloc(40 * MIB);
    wr_seam.before_syscall = require_a_true_account;
    REQUIRE(!weir_realloc(block, MAX_BLOCK_BYTES) && calls_seen > 0);
}

/* A sanitizer needs all the address space, and ThreadSanitizer's build never moves a block. */
#if !WEIR_INSTRUMENTED
CHILD_TEST(a_generous_ulimit_does_not_make_a_block_count_twice)
{
    struct rlimit generous;
    REQUIRE(getrlimit(RLIMIT_AS, &generous) == 0);
    generous.rlim_cur = min_size(generous.rlim_max, 1024 * GIB);
    REQUIRE(setrlimit(RLIMIT_AS, &generous) == 0);
    weir_set_limit(256 * MIB);
    char *block = weir_malloc(150 * MIB);
    (void)mmap(block + 150 * MIB, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    REQUIRE(weir_realloc(block, 200 * MIB));
}
#endif

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(cutting_a_kept_mapping_to_size_counts_as_a_purge),
        cmocka_unit_test(an_absurd_realloc_never_shows_in_the_account),
#if !WEIR_INSTRUMENTED
        cmocka_unit_test(a_generous_ulimit_does_not_make_a_block_count_twice),
#endif
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
