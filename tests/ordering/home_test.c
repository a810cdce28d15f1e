/* A home's stacks, its sorting and its place among the donors; and the pool of caches. These hand
 * over nothing but relaxed atomics, so each case has a witness. */
#include "cache/owner.h"
#include "ordering/stage.h"
#include "span/home.h"
#include "span/supply.h"

enum { CLASS = LAST_HOMED_CLASS, SPANS = 2 };

/* Set before the first step. */
static unsigned home;
static void *blocks[SPANS][MAX_TAKEN];
static struct span spans[SPANS];

#define BEFORE_A_CAS_ON(word) BEFORE(.operation = "cas", .address = (word))
#define FIRST_STACK (&home_at(home)->kept[0])

/* The spans are full, and so on no stack. The home's owner is the first cache. */
static void prepare_home(void)
{
    size_t span_blocks = wr_classes[CLASS].span_blocks;
    home = wr_home_open(CLASS, 0);
    EXPECT(!is_commons(home) && span_blocks <= MAX_BATCH);
    for (size_t i = 0; i < SPANS; i++) {
        bool zero;
        EXPECT(wr_span_take(home, span_blocks, blocks[i], &zero) == span_blocks);
        struct region *region = region_of(blocks[i][0]);
        spans[i] = (struct span){region, tile_of(region, blocks[i][0])};
    }
}

static void make_room_in_the_first(void)
{
    wr_span_return(CLASS, blocks[0], 1);
}

static void make_room_in_the_second(void)
{
    wr_span_return(CLASS, blocks[1], 1);
}

static void take_one(void)
{
    void *taken[MAX_TAKEN];
    bool zero;
    EXPECT(wr_span_take(home, 1, taken, &zero) == 1 && taken[0] == blocks[0][0]);
}

static void hold_the_second(void)
{
    struct span span;
    EXPECT(wr_home_hold(home, &span) == 1 && span.tile == spans[1].tile);
}

/* In the next three, the witness stands for the span's link. */
CASE(a_thread_that_sees_a_span_on_top_sees_its_link)
{
    prepare_home();
    on_until(ANN, make_room_in_the_second, BEFORE_A_CAS_ON(FIRST_STACK));
    on(ANN, witness);
    resume(ANN);
    on_until(BOB, hold_the_second, BEFORE(.address = &span_run(spans[1])->link));
    on(BOB, witness);
}

CASE(a_pop_that_tries_again_sees_the_link_of_the_new_top)
{
    prepare_home();
    make_room_in_the_first();
    on_until(BOB, hold_the_second, BEFORE_A_CAS_ON(FIRST_STACK));
    on_until(ANN, make_room_in_the_second, BEFORE_A_CAS_ON(FIRST_STACK));
    on(ANN, witness);
    resume(ANN);
    resume(BOB);
    on(BOB, witness);
}

CASE(the_keeper_of_a_span_that_was_full_follows_the_last_one)
{
    prepare_home();
    make_room_in_the_first();
    on(ANN, witness);
    on(ANN, take_one);
    on_until(BOB, make_room_in_the_first, BEFORE(.address = FIRST_STACK));
    on(BOB, witness);
}

/* ---- Sorting and adopting ---- */

static void vacate(void)
{
    wr_home_set_use(home, HOME_VACANT);
}

static void sort(void)
{
    EXPECT(!wr_home_sort(home, SORT_IF_CHANGED));
}

static void adopt(void)
{
    struct span span;
    EXPECT(wr_home_adopt(CLASS, &span) == 1);
}

static void withdraw_the_donor(void)
{
    struct span span;
    EXPECT(wr_home_adopt(CLASS, &span) == 0 && stack_is_empty(&wr_donors[CLASS].homes));
}

/* The witness stands for the push that the note is about. */
CASE(a_sorting_follows_what_was_noted_for_it)
{
    prepare_home();
    on(ANN, witness);
    on(ANN, vacate);
    on(BOB, sort);
    on(BOB, witness);
}

/* The witness stands for the home's chunk of the table. */
CASE(an_adopter_that_sees_a_donor_sees_its_record)
{
    prepare_home();
    vacate();
    make_room_in_the_first();
    on_until(ANN, sort, BEFORE_A_CAS_ON(&wr_donors[CLASS].homes.top));
    on(ANN, witness);
    resume(ANN);
    on(BOB, adopt);
    on(BOB, witness);
}

/* The home is offered and withdrawn after Bob has found it to be no donor. The witness stands for
 * its link. */
CASE(an_offer_follows_the_last_withdrawal)
{
    prepare_home();
    vacate();
    make_room_in_the_first();
    on_until(BOB, sort, BEFORE(.operation = "set", .address = &home_at(home)->flags));
    on(ANN, make_room_in_the_second);
    on(ANN, sort);
    on(ANN, adopt);
    on(ANN, adopt);
    on(ANN, witness);
    on(ANN, withdraw_the_donor);
    resume(BOB);
    on(BOB, witness);
}

/* ---- The pool ---- */

static void put_in_the_pool(void)
{
    wr_cache_to_pool(cache_at(0));
}

static void take_by_name(void)
{
    EXPECT(wr_cache_from_pool(blocks[0][0]) == cache_at(0));
}

static void take_the_latest(void)
{
    EXPECT(wr_cache_from_pool(NULL) == cache_at(0));
}

static void find_the_pool_empty(void)
{
    EXPECT(!wr_cache_from_pool(NULL));
}

/* The cache is taken but still on the stack, which therefore orders nothing. */
static void prepare_listed_cache(void)
{
    prepare_home();
    EXPECT(wr_cache_attach(NULL));
    wr_cache_detach();
    take_by_name();
}

/* In the next two, the witness stands for the last owner's use of the cache. */
CASE(a_thread_that_takes_a_cache_by_name_follows_its_last_owner)
{
    prepare_listed_cache();
    on(ANN, witness);
    on(ANN, put_in_the_pool);
    on(BOB, take_by_name);
    on(BOB, witness);
}

CASE(a_thread_that_pops_a_cache_follows_an_owner_that_did_not_push_it)
{
    prepare_listed_cache();
    on(ANN, witness);
    on(ANN, put_in_the_pool);
    on(BOB, take_the_latest);
    on(BOB, witness);
}

/* The witness stands for the cache's link. */
CASE(a_cache_is_pushed_after_the_pop_that_passed_over_it)
{
    prepare_listed_cache();
    on(ANN, witness);
    on(ANN, find_the_pool_empty);
    on(BOB, put_in_the_pool);
    on(BOB, witness);
}
