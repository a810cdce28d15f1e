/* Workers that keep small records and update them, with more workers than cores.
 *
 * No record is ever written by two workers, so they slow each other only if the allocator has put
 * their records in the same cache lines. That takes time to happen: a fresh heap hands each thread
 * long runs of neighbours. An operation is one update, with its share of the allocator's calls. */
#include "harness/crew.h"
#include "harness/support.h"
#include "workloads/workloads.h"

#include <ck_pr.h>
#include <sched.h>
#include <stdalign.h>

enum {
    WORKERS_PER_CORE = 4,
    RECORDS = 6000, /* for each worker: they fit in a core's own cache */
    SWEEPS = 48,    /* updates of every record in a step, which also replaces half of them */
    AGEING_STEPS = 60,
    PASSED_PERCENT = 3,
    LIFETIME_STEPS = 16, /* of a thread that comes and goes */
};

enum habit { APART, NEIGHBOURS, COME_AND_GO, SUCCESSORS };

struct record {
    uintptr_t stamp;
    union {
        uint64_t updates;
        struct record *next; /* once it has been passed on */
    };
};

struct worker {
    alignas(128) struct record *inbox; /* the one field that a neighbour writes */
    alignas(128) struct random random;
    struct worker *neighbour; /* or NULL */
    enum habit habit;
    struct record *records[RECORDS];
};

struct workshop {
    enum habit habit;
    struct worker *workers;
    /* Workers draw their steps from a common stock, so that none runs far ahead or ends alone. */
    alignas(128) uint64_t steps_drawn;
};

static struct mix mix;

/* A failed CAS means that the neighbour emptied its inbox. No ABA: nothing is read through `next`
 * here. Release: pairs with the acquire in empty_inbox(). */
static void pass_on(struct record *record, struct worker *neighbour)
{
    do {
        record->next = ck_pr_load_ptr(&neighbour->inbox);
        ck_pr_fence_release();
    } while (!ck_pr_cas_ptr(&neighbour->inbox, record->next, record));
}

static void empty_inbox(struct worker *worker)
{
    struct record *record = ck_pr_fas_ptr(&worker->inbox, NULL);
    ck_pr_fence_acquire(); /* pairs with the release in pass_on() */
    for (struct record *next; record; record = next) {
        next = record->next;
        block_free(record);
    }
}

static void fill(struct worker *worker)
{
    for (size_t i = 0; i < RECORDS; i++)
        worker->records[i] = block_new_filled(mix_draw(&mix, &worker->random));
}

static void clear(struct worker *worker)
{
    for (size_t i = 0; i < RECORDS; i++) block_free(worker->records[i]);
}

/* Drops a random half, gives up the core as if to wait for input, and makes as many anew. */
static void renew(struct worker *worker)
{
    struct record **records = worker->records;
    for (size_t left = RECORDS; left > RECORDS / 2; left--) {
        struct record **slot = &records[random_below(&worker->random, left)];
        if (worker->neighbour && random_below(&worker->random, 100) < PASSED_PERCENT)
            pass_on(*slot, worker->neighbour);
        else
            block_free(*slot);
        *slot = records[left - 1];
    }
    empty_inbox(worker);
    sched_yield();
    for (size_t i = RECORDS / 2; i < RECORDS; i++)
        records[i] = block_new_filled(mix_draw(&mix, &worker->random));
}

static void take_step(struct worker *worker)
{
    renew(worker);
    for (size_t sweep = 0; sweep < SWEEPS; sweep++) {
        for (size_t i = 0; i < RECORDS; i++) worker->records[i]->updates++;
        escape(worker);
    }
}

static void live_one_life(size_t index, void *context)
{
    (void)index;
    struct worker *worker = context;
    if (worker->habit == COME_AND_GO) fill(worker);
    for (size_t step = 0; step < LIFETIME_STEPS; step++) take_step(worker);
    if (worker->habit == COME_AND_GO) clear(worker);
}

static bool has_short_lives(enum habit habit)
{
    return habit == COME_AND_GO || habit == SUCCESSORS;
}

/* A failed CAS means that another worker drew a step. The count only rises, so there is no ABA. */
static bool draw_step(struct workshop *workshop, uint64_t stock)
{
    for (uint64_t drawn; (drawn = ck_pr_load_64(&workshop->steps_drawn)) < stock;)
        if (ck_pr_cas_64(&workshop->steps_drawn, drawn, drawn + 1)) return true;
    return false;
}

static void keep_records(struct crew *crew, size_t index, void *context)
{
    struct workshop *workshop = context;
    struct worker *worker = &workshop->workers[index];
    worker->random = random_seeded(index);
    worker->habit = workshop->habit;
    if (worker->habit == NEIGHBOURS)
        worker->neighbour = &workshop->workers[(index + 1) % crew->threads];
    fill(worker);
    for (size_t step = bench_work(AGEING_STEPS); step > 0; step--) renew(worker);
    if (worker->habit == COME_AND_GO) clear(worker);

    for (uint64_t stock = 0; crew_next(crew);) {
        stock += crew->steady.steps * crew->threads;
        while (draw_step(workshop, stock)) {
            if (has_short_lives(worker->habit))
                team_join(team_start(1, live_one_life, worker));
            else
                take_step(worker);
        }
    }
    empty_inbox(worker);
    if (worker->habit != COME_AND_GO) clear(worker);
}

static void run_workshop(struct bench *bench, size_t habit)
{
    size_t threads = WORKERS_PER_CORE * core_count(), updates = threads * RECORDS * SWEEPS;
    struct workshop workshop = {.habit = (enum habit)habit,
                                .workers = table_create(threads, sizeof(struct worker))};
    struct pace pace = {.step = updates * (has_short_lives(workshop.habit) ? LIFETIME_STEPS : 1),
                        .turnover = 2 * updates};
    mix_logarithmic(&mix, sizeof(struct record), 112);
    crew_run(bench, threads, pace, keep_records, &workshop);
    table_destroy(workshop.workers, threads, sizeof(struct worker));
}

const struct workload worker_workloads[] = {
    {"workers/apart", run_workshop, APART,
     "4 workers a core update and renew their own small records"},
    {"workers/neighbours", run_workshop, NEIGHBOURS, "the same, and a neighbour frees 3% of them"},
    {"workers/come-and-go", run_workshop, COME_AND_GO,
     "the same in threads that start with nothing, leave nothing and exit"},
    {"workers/successors", run_workshop, SUCCESSORS,
     "the same in threads that leave their records to a successor"},
    {0},
};
