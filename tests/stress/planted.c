/* Scenarios that the stress program must fail, and one that it must pass. */
#include "page/account.h"
#include "stress.h"

static stamped new_block(struct round *round)
{
    round->operations++;
    return block_new(&(struct worker){.random = round->seed}, 64 * KIB);
}

static void be_sound(struct round *round)
{
    block_free(NULL, new_block(round));
}

static void leak(struct round *round)
{
    new_block(round);
}

static void lose_a_page(struct round *round)
{
    stamped block = new_block(round);
    *(uint64_t *)((char *)block_address(block) + 20 * KIB) = 0;
    block_free(NULL, block);
}

static void share_a_block(struct round *round)
{
    stamped block = new_block(round);
    block_stamp(&(struct worker){.random = ~round->seed}, block_address(block), 64 * KIB);
    block_free(NULL, block);
}

static void damage_the_heap(struct round *round)
{
    be_sound(round);
    wr_account_credit(1);
}

static void do_nothing(struct round *round)
{
    (void)round;
}

__attribute__((constructor)) static void register_scenarios(void)
{
    static struct scenario planted[] = {
        {"sound", "", be_sound, NULL},         {"leak", "", leak, NULL},
        {"lost-page", "", lose_a_page, NULL},  {"shared", "", share_a_block, NULL},
        {"damage", "", damage_the_heap, NULL}, {"idle", "", do_nothing, NULL},
    };
    for (size_t i = 0; i < COUNT_OF(planted); i++) stress_register(&planted[i]);
}
