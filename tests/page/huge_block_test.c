/* What other threads can see while a huge block's mapping changes. */
#include "heap/heap.h"
#include "page/account.h"
#include "page/purge.h"
#include "support/test.h"

#include <weir/weir.h>

static size_t calls_seen;

static int require_a_purge_under_way(const struct site *site)
{
    if (strcmp(site->operation, "munmap") != 0) return 0;
    REQUIRE(wr_purges_begun() > wr_purges_ended());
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
    for (int i = 0; i < 2; i++) weir_free(weir_malloc(200 * MIB));
    wr_seam.before_syscall = require_a_purge_under_way;
    REQUIRE(weir_malloc(100 * MIB) && calls_seen == 1);
    REQUIRE(wr_purges_begun() == wr_purges_ended());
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

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(cutting_a_kept_mapping_to_size_counts_as_a_purge),
        cmocka_unit_test(an_absurd_realloc_never_shows_in_the_account),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
