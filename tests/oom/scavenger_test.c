/* An allocation may not call membarrier, so the scavenger collects other threads' caches for it. */
#include "cache/cache.h"
#include "config/options.h"
#include "page/account.h"
#include "support/chain.h"
#include "support/sleeper.h"

/* No tick comes to collect anything unasked. */
static uint64_t still_clock(void)
{
    return 1;
}

static const struct cache *filled_cache;

static void fill_the_cache(void)
{
    for (size_t size = 32 * KIB; size <= 256 * KIB; size += size / 8)
        for (int round = 0; round < 3; round++) free_chain(build_chain(2 * size, size));
    filled_cache = wr_thread_cache;
}

/* Whether a request fits that needs what a sleeping thread has cached. */
static bool fits_beside_a_sleeper(void)
{
    static struct sleeper sleeper;
    weir_free(weir_malloc(1));
    REQUIRE(weir_malloc(8 * MIB));
    size_t needed = account_held();
    sleeper_start(&sleeper);
    sleeper_do(&sleeper, fill_the_cache);
    weir_set_limit(needed + 17 * MIB);
    return weir_malloc(16 * MIB + MIB / 2) != NULL;
}

CHILD_TEST(a_sleeping_threads_cache_is_taken_before_a_request_fails)
{
    REQUIRE(fits_beside_a_sleeper());
}

CHILD_TEST(without_a_scavenger_the_request_fails_and_does_not_hang)
{
    wr_option_set(OPTION_BACKGROUND, false);
    REQUIRE(!fits_beside_a_sleeper());
}

CHILD_TEST(growth_has_the_scavenger_take_it_too)
{
    static struct sleeper sleeper;
    weir_free(weir_malloc(1));
    sleeper_start(&sleeper);
    sleeper_do(&sleeper, fill_the_cache);
    for (int i = 0; i < 16; i++) REQUIRE(weir_malloc(8 * MIB));
    alarm(120);
    while (capacity_of(filled_cache) > 0) {
        REQUIRE(weir_malloc(8 * MIB));
        usleep(100000);
    }
}

int main(void)
{
    wr_seam.now_ms = still_clock;
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_sleeping_threads_cache_is_taken_before_a_request_fails),
        cmocka_unit_test(without_a_scavenger_the_request_fails_and_does_not_hang),
        cmocka_unit_test(growth_has_the_scavenger_take_it_too),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
