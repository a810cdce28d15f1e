#include "config/options.h"
#include "page/account.h"
#include "page/addresses.h"
#include "page/page_heap.h"
#include "page/purge.h"
#include "page/transit.h"
#include "support/test.h"

#include <semaphore.h>

static struct tiles take(size_t count)
{
    struct tiles tiles;
    REQUIRE(wr_tiles_take(count, 1, FOR_SMALL_BLOCKS, &tiles));
    return tiles;
}

static char *start_of(struct tiles tiles)
{
    return tile_address(tiles.region, tiles.first);
}

/* So that what follows lies side by side. */
static void open_a_large_region(void)
{
    wr_tiles_give_purged(take(8 * (size_t)GRANULE_TILES));
}

static size_t purge_all(struct region *region)
{
    struct purge purge = {0};
    for (size_t slice = 0; slice < REGION_SLICES; slice++) wr_purge_slice(region, slice, &purge);
    return purge.bytes;
}

CHILD_TEST(freed_neighbours_merge_across_granules_and_split_again)
{
    open_a_large_region();
    struct tiles a = take(20), b = take(20), c = take(20), guard = take(1);
    REQUIRE(b.first == a.first + 20 && guard.first == c.first + 20);
    wr_tiles_give(a);
    wr_tiles_give(c);
    wr_tiles_give(b);
    struct tiles all = take(60);
    REQUIRE(all.first == a.first);
    wr_tiles_give(all);
    REQUIRE(take(33).first == a.first && take(27).first == a.first + 33);
}

CHILD_TEST(dirty_tiles_are_preferred_to_lower_clean_ones)
{
    struct tiles low = take(4), guard = take(1), high = take(4);
    REQUIRE(guard.first > low.first);
    wr_tiles_give_purged(low);
    wr_tiles_give(high);
    REQUIRE(take(4).first == high.first && take(4).first == low.first);
}

CHILD_TEST(a_purge_gives_memory_back_and_leaves_zeros)
{
    struct tiles tiles = take(10);
    size_t held = account_held();
    REQUIRE(wr_tiles_are_zero(tiles));
    memset(start_of(tiles), 1, 10 * TILE_BYTES);
    wr_tiles_give(tiles);
    REQUIRE(account_held() == held && !wr_tiles_are_zero(take(10)));
    wr_tiles_give(tiles);

    REQUIRE(purge_all(tiles.region) == 10 * TILE_BYTES);
    REQUIRE(account_held() == held - 10 * TILE_CHARGE);
    REQUIRE(resident_in((uintptr_t)start_of(tiles), 10 * TILE_BYTES) == 0);
    REQUIRE(wr_tiles_are_zero(take(10)) && all_bytes_are(start_of(tiles), 10 * TILE_BYTES, 0));
}

CHILD_TEST(clearing_touches_only_the_tiles_that_were_written)
{
    struct tiles used = take(2);
    memset(start_of(used), 1, 2 * TILE_BYTES);
    wr_tiles_give(used);
    struct tiles tiles = take(8);
    REQUIRE(tiles.first == used.first);
    wr_tiles_clear(tiles, 8 * TILE_BYTES);
    REQUIRE(resident_in((uintptr_t)start_of(tiles), 8 * TILE_BYTES) == 2 * TILE_BYTES);
    REQUIRE(all_bytes_are(start_of(tiles), 8 * TILE_BYTES, 0));
}

CHILD_TEST(runs_are_aligned_as_asked)
{
    for (size_t alignment = 1; alignment <= GRANULE_TILES; alignment *= 2) {
        struct tiles tiles;
        take(1);
        REQUIRE(wr_tiles_take(3, alignment, FOR_SMALL_BLOCKS, &tiles));
        REQUIRE((uintptr_t)start_of(tiles) % (alignment * TILE_BYTES) == 0);
    }
}

CHILD_TEST(a_claim_that_meets_a_used_tile_or_the_limit_changes_nothing)
{
    open_a_large_region();
    struct tiles gap = take(40), used = take(1);
    wr_tiles_give_purged(gap);
    size_t held = account_held();
    REQUIRE(!wr_tiles_take_at((struct tiles){gap.region, gap.first, used.first + 1}));
    wr_option_set(OPTION_LIMIT, held + 39 * TILE_CHARGE);
    REQUIRE(!wr_tiles_take_at(gap) && account_held() == held);
    wr_option_set(OPTION_LIMIT, held + 40 * TILE_CHARGE);
    REQUIRE(wr_tiles_take_at(gap));
}

CHILD_TEST(an_unused_region_is_unmapped_and_its_records_serve_again)
{
    struct tiles tiles = take(1);
    char *start = start_of(tiles);
    REQUIRE(wr_purge_address_space() == 0);
    wr_tiles_give_purged(tiles);
    REQUIRE(wr_purge_address_space() > 0 && region_of(start) == NULL);
    REQUIRE(msync(start, TILE_BYTES, MS_ASYNC) == -1);
    for (int round = 0; round < 10; round++) {
        wr_tiles_give_purged(take(1));
        wr_purge_address_space();
    }
    REQUIRE(region_count() <= 2);
}

/* Above what the kernel has given may lie the room into which the main thread's stack grows. */
CHILD_TEST(a_region_that_is_moved_reaches_no_higher_than_its_new_mapping)
{
    open_a_large_region();
    wr_purge_address_space();
    struct tiles tiles = take(GRANULE_TILES);
    REQUIRE(region_count() == 1 && tiles.region->vacant.raw != 0);
    REQUIRE(highest_bit(tiles.region->mapped.raw) == tiles.region->max_tiles / GRANULE_TILES - 1);
    memset(start_of(tiles), 1, GRANULE_BYTES);
}

CHILD_TEST(the_fullest_granule_is_filled_first)
{
    open_a_large_region();
    struct tiles emptier = take(24), low = take(8), fuller = take(4), high = take(28);
    REQUIRE(low.first == 24 && high.first == 36);
    wr_tiles_give(emptier);
    wr_tiles_give(fuller);
    REQUIRE(take(2).first == fuller.first && take(2).first == fuller.first + 2);
    REQUIRE(take(2).first == emptier.first);
}

CHILD_TEST(an_aligned_hole_of_the_very_size_is_found)
{
    open_a_large_region();
    for (size_t alignment = 2; alignment <= GRANULE_TILES; alignment *= 2) {
        struct tiles hole, again;
        REQUIRE(wr_tiles_take(alignment, alignment, FOR_BUFFER, &hole));
        REQUIRE(wr_tiles_take_at((struct tiles){hole.region, hole.first + alignment, 1}));
        wr_tiles_give_purged(hole);
        REQUIRE(wr_tiles_take(alignment, alignment, FOR_BUFFER, &again));
        REQUIRE(start_of(again) == start_of(hole));
    }
}

CHILD_TEST(a_hole_in_a_region_is_mapped_again_unless_it_was_taken)
{
    open_a_large_region();
    struct tiles low = take(GRANULE_TILES), hole = take(GRANULE_TILES), high = take(GRANULE_TILES);
    char *start = start_of(hole);
    wr_tiles_give_purged(hole);
    REQUIRE(wr_purge_address_space() > 0 && msync(start, TILE_BYTES, MS_ASYNC) == -1);
    REQUIRE(!region_of(start) && region_of(start_of(low)) && region_of(start_of(high)));
    REQUIRE(start_of(take(GRANULE_TILES)) == start && region_count() == 1);

    wr_tiles_give_purged(hole);
    wr_purge_address_space();
    char *foreign = mmap(start, KIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    REQUIRE(foreign == start);
    *foreign = 1;
    REQUIRE(start_of(take(GRANULE_TILES)) != start && *foreign == 1 && !region_of(start));
}

CHILD_TEST(a_pinned_region_keeps_its_addresses)
{
    struct tiles tiles = take(1);
    wr_tiles_give_purged(tiles);
    REQUIRE(wr_addresses_pin(tiles.region) == 1 && wr_purge_address_space() == 0);
    REQUIRE(region_of(start_of(tiles)) == tiles.region);
    wr_addresses_unpin(tiles.region);
    REQUIRE(wr_purge_address_space() == GRANULE_BYTES);
}

static sem_t arrived;
static _Thread_local sem_t *own_turn;

static int stop_at_first_mmap(const struct site *site)
{
    if (!own_turn || strcmp(site->operation, "mmap") != 0) return 0;
    sem_post(&arrived);
    sem_wait(own_turn);
    own_turn = NULL;
    return 0;
}

static void *take_a_tile(void *turn)
{
    own_turn = turn;
    return take(1).region;
}

CHILD_TEST(a_crowd_that_finds_the_heap_full_adds_one_region)
{
    enum { CROWD = 32 };
    sem_t turns[CROWD];
    pthread_t threads[CROWD];
    sem_init(&arrived, 0, 0);
    wr_seam.before_syscall = stop_at_first_mmap;
    for (int i = 0; i < CROWD; i++) {
        sem_init(&turns[i], 0, 0);
        threads[i] = start_thread(take_a_tile, &turns[i]);
        sem_wait(&arrived);
    }
    for (int i = 0; i < CROWD; i++) {
        sem_post(&turns[i]);
        void *region = join_thread(threads[i]);
        REQUIRE(region == region_at(0) && region_count() == 1);
    }
}

static void *count_transits(void *unused)
{
    (void)unused;
    return (void *)(wr_transits_begun() - wr_transits_ended());
}

static int require_others_to_be_told(const struct site *site)
{
    if (strcmp(site->operation, "mmap") == 0)
        REQUIRE(join_thread(start_thread(count_transits, NULL)));
    return 0;
}

CHILD_TEST(a_thread_without_room_can_wait_for_addresses_being_opened)
{
    wr_seam.before_syscall = require_others_to_be_told;
    take(1);
    REQUIRE(!join_thread(start_thread(count_transits, NULL)));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(freed_neighbours_merge_across_granules_and_split_again),
        cmocka_unit_test(dirty_tiles_are_preferred_to_lower_clean_ones),
        cmocka_unit_test(a_purge_gives_memory_back_and_leaves_zeros),
        cmocka_unit_test(clearing_touches_only_the_tiles_that_were_written),
        cmocka_unit_test(runs_are_aligned_as_asked),
        cmocka_unit_test(a_claim_that_meets_a_used_tile_or_the_limit_changes_nothing),
        cmocka_unit_test(an_unused_region_is_unmapped_and_its_records_serve_again),
        cmocka_unit_test(a_crowd_that_finds_the_heap_full_adds_one_region),
        cmocka_unit_test(a_thread_without_room_can_wait_for_addresses_being_opened),
        cmocka_unit_test(a_region_that_is_moved_reaches_no_higher_than_its_new_mapping),
        cmocka_unit_test(the_fullest_granule_is_filled_first),
        cmocka_unit_test(an_aligned_hole_of_the_very_size_is_found),
        cmocka_unit_test(a_hole_in_a_region_is_mapped_again_unless_it_was_taken),
        cmocka_unit_test(a_pinned_region_keeps_its_addresses),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
