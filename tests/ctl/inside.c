#include "service.h"

#include "api/beacon.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

extern HIDDEN struct beacon wr_beacon;

/* ---- Damage ---- */

enum { MAX_AREAS = 512, MAX_WOUNDS = 64 };

static struct area {
    uint64_t *words;
    size_t count;
} areas[MAX_AREAS];
static size_t area_count;
static uint64_t seed;

static uint64_t draw(void)
{
    return scramble(++seed);
}

static void add_area(const void *start, size_t bytes)
{
    if (start && bytes >= sizeof(uint64_t) && area_count < MAX_AREAS)
        areas[area_count++] = (struct area){(uint64_t *)start, bytes / sizeof(uint64_t)};
}

static void add_records(const struct table *table, size_t bytes)
{
    for (size_t i = 0; i < min_size(table_count(table), 6); i++)
        add_area(table_at(table, i), bytes);
}

static void find_areas(void)
{
#define ADD_VARIABLE(name) add_area(&name, min_size(sizeof name, 512));
    FOR_EACH_SHOWN(ADD_VARIABLE)
    add_area(wr_beacon.variables, sizeof wr_beacon - sizeof wr_beacon.layout);
    add_area(region_at(0), offsetof(struct region, huge));
    for (size_t i = 0; i < REGION_TILES; i += 128) add_area(&region_at(0)->runs[i], 16 * KIB);
    add_area(address_entry(tile_address(region_at(0), 0)), sizeof(shared_word));
    add_records(&wr_caches, sizeof(struct cache));
    add_records(&wr_homes, sizeof(struct home));
    add_records(&wr_named, offsetof(struct named, homes));
    add_records(&wr_batches, sizeof(struct batch));
    for (size_t i = 0; i < 8 && shelves_of(cache_at(0)); i++)
        add_area(shelves_of(cache_at(0)) + draw() % SHELF_COUNT, offsetof(struct shelf, slots));
    for (size_t i = 0; i < 16; i++)
        add_area((void *)wr_samples.roots[i].raw, sizeof(struct sample));
    for (struct call_stack *stack = wr_call_stack_newest(); stack; stack = stack->older)
        add_area(stack, sizeof *stack);
}

/* Mostly words that are in use: the others are mostly not read. */
static uint64_t *some_word(void)
{
    struct area area = areas[draw() % area_count];
    uint64_t *word = &area.words[draw() % area.count];
    for (int left = 4; left > 0 && !*word; left--) word = &area.words[draw() % area.count];
    return word;
}

static uint64_t wound(uint64_t old)
{
    uint64_t choices[] = {0,
                          UINT64_MAX,
                          draw(),
                          draw() % 256,
                          old ^ bit_range(draw() % 64, 1),
                          old ^ (draw() & UINT32_MAX),
                          *some_word(),
                          (uintptr_t)areas[draw() % area_count].words};
    return choices[draw() % COUNT_OF(choices)];
}

/* A seed of 0 or less names one kind of damage. */
static void damage(long number)
{
    seed = scramble((uint64_t)number);
    if (number == 0) wr_regions[0].raw = 4096;
    if (number == -1) wr_call_stack_newest()->older = wr_call_stack_newest();
    if (number == -2) wr_address_root[0].raw = (uintptr_t)memset(wr_regions + 1, 0x7f, 128 * KIB);
    if (number == -3) memset(named_at(KEY_STRIDE)->name, 0x9b, NAME_BYTES);
    if (number <= 0) return;
    find_areas();
    for (size_t left = 1 + draw() % MAX_WOUNDS; left > 0; left--) {
        uint64_t *word = some_word();
        *word = wound(*word);
    }
}

/* Says yes to every request and does nothing, so that a tool goes on to read the damage. */
static _Noreturn void answer_for_ever(void)
{
    for (;; usleep(1000)) {
        shared_store(&wr_watch_ends_ms, 1, relaxed);
        shared_store(&wr_mailbox.answers[0].result, 0, relaxed);
        shared_store(&wr_mailbox.answers[0].receipt,
                     receipt_for(shared_load(&wr_mailbox.letter.id, relaxed), 0), relaxed);
    }
}

/* Prints the id of a child that has done the damage, and waits to be killed. */
static void fork_damaged(long number)
{
    int done[2];
    if (pipe(done) != 0) abort();
    signal(SIGCHLD, SIG_IGN);
    pid_t child = fork();
    if (child == 0) {
        become_child();
        damage(number);
        close(done[1]);
        answer_for_ever();
    }
    close(done[1]);
    if (read(done[0], &number, 1) != 0) abort();
    close(done[0]);
    printf("%d", child);
}

/* ---- The fast paths ---- */

static bool is_fast(void)
{
    /* Past the next sample, which is when a thread looks at the lease. */
    for (size_t i = 0; i < 4 * KIB; i++) free(malloc(128));
    void *block;
    bool popped = cache_pop(wr_malloc_cache, class_of_size(128), &block);
    if (popped) free(block);
    return popped;
}

static bool is_fast_in_child(void)
{
    int status;
    pid_t child = fork();
    if (child == 0) _exit(!is_fast());
    return waitpid(child, &status, 0) == child && status == 0;
}

void inside_command(const char *verb, long number)
{
    if (!strcmp(verb, "fast-in-child")) fputs(is_fast_in_child() ? "yes" : "no", stdout);
    if (!strcmp(verb, "damage")) fork_damaged(number);
    if (!strcmp(verb, "fast")) fputs(is_fast() ? "yes" : "no", stdout);
    if (!strcmp(verb, "relayout")) wr_beacon.layout += 2;
}
