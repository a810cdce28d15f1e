/* Workers swell and shrink tables of a few small sizes, so that their bins get homes. They free
 * each other's blocks, doze, and leave their tables to successors, while upkeep sorts their spans
 * and others adopt them. */
#include "stress.h"

#include "cache/bin.h"
#include "span/home.h"
#include "upkeep/homes.h"

#include <stdlib.h>
#include <unistd.h>

enum { TABLE_BLOCKS = TUNED(6000, 300) };

struct table_of_blocks {
    struct worker *worker;
    stamped blocks[TABLE_BLOCKS];
};

static struct exchange exchange;

static void shrink(struct table_of_blocks *table)
{
    struct worker *worker = table->worker;
    size_t kept_in_16 = random_below(worker, 16), passed_in_16 = random_below(worker, 4);
    for (size_t i = 0; i < TABLE_BLOCKS; i++) {
        if (random_below(worker, 16) < kept_in_16) continue;
        stamped block = table->blocks[i];
        if (random_below(worker, 16) < passed_in_16)
            block = exchange_swap(&exchange, worker, block);
        block_free(worker, block);
        table->blocks[i] = 0;
    }
}

static void swell(struct table_of_blocks *table)
{
    static const size_t sizes[] = {48, 48, 208, 1024};
    struct worker *worker = table->worker;
    size_t first_size = random_below(worker, COUNT_OF(sizes) - 1);
    for (size_t i = random_below(worker, TABLE_BLOCKS); i > 0; i--)
        if (!table->blocks[i])
            table->blocks[i] = block_new(worker, sizes[first_size + random_below(worker, 2)]);
}

static void *work_shift(void *argument)
{
    struct table_of_blocks *table = argument;
    for (size_t left = 1 + random_below(table->worker, 8); left > 0; left--) {
        shrink(table);
        if (random_below(table->worker, 8) == 0) usleep(200);
        swell(table);
    }
    return NULL;
}

/* What upkeep does a few times a second. */
static void sort_all_homes(struct worker *worker)
{
    struct home_visit visit = {.epoch = wr_cache_new_epoch(FOR_TIME), .sorting = SORT_IF_CHANGED};
    for (size_t group = 0; group < wr_home_groups(); group++) wr_homes_visit(group, &visit);
    if (random_below(worker, 8) == 0) wr_homes_empty(true);
}

static void work(struct worker *worker)
{
    struct table_of_blocks *table = stress_array(1, sizeof *table);
    table->worker = worker;
    while (stress_continues(worker)) {
        if (random_below(worker, 2))
            work_shift(table);
        else
            pthread_join(stress_start_thread(work_shift, table), NULL);
        sort_all_homes(worker);
        if (random_below(worker, 32) == 0) weir_trim();
    }
    for (size_t i = 0; i < TABLE_BLOCKS; i++) block_free(worker, table->blocks[i]);
    free(table);
}

static void run(struct round *round)
{
    stress_run_workers(round, round->threads, work, NULL);
    exchange_drain(&exchange);
}

SCENARIO("homes", "threads keep small blocks, and their spans are sorted and adopted", run);
