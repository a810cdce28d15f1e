/* Tables, stacks, records that are mapped once, and options. */
#include "config/options.h"
#include "ordering/stage.h"
#include "platform/memory.h"
#include "platform/stack.h"

#include <stdlib.h>

struct record {
    struct stack_link link;
    uint64_t payload;
};

static struct table table = {.record_bytes = sizeof(struct record), .first_shift = 4};
static struct stack stack;

#define BEFORE_THE_CAS BEFORE(.operation = "cas")

static void append(void)
{
    size_t index;
    EXPECT(wr_table_append(&table, &index));
}

static void write_record(size_t index)
{
    ((volatile struct record *)table_at(&table, index))->payload++;
}

static void write_the_last_record(void)
{
    EXPECT(table_count(&table) == 1);
    write_record(0);
}

CASE(a_counted_record_is_mapped)
{
    on(ANN, append);
    on(BOB, write_the_last_record);
}

/* ---- Stacks ---- */

static void make_records(void)
{
    for (int i = 0; i < 2; i++) append();
}

static void write_and_push(void)
{
    write_record(0);
    EXPECT(stack_push(&stack, &table, 0, STACK_UNBOUNDED));
}

static void pop_and_write(void)
{
    EXPECT(stack_pop(&stack, &table) == 0);
    write_record(0);
}

static void pop_all_and_write(void)
{
    EXPECT(stack_pop_all(&stack) == 0);
    write_record(0);
}

static void find_the_stack_full(void)
{
    EXPECT(!stack_push(&stack, &table, 1, 1));
}

CASE(a_push_precedes_a_pop_that_had_to_retry)
{
    make_records();
    stack_push(&stack, &table, 1, STACK_UNBOUNDED);
    on_until(BOB, pop_and_write, BEFORE_THE_CAS);
    on(ANN, write_and_push);
    resume(BOB);
}

CASE(a_push_precedes_the_pop_of_the_whole_chain)
{
    make_records();
    on(ANN, write_and_push);
    on(BOB, pop_all_and_write);
}

/* In these three, the witness stands for the top record's link. */
CASE(a_pop_sees_the_link_before_its_cas)
{
    make_records();
    on(ANN, witness);
    on(ANN, write_and_push);
    on_until(BOB, pop_and_write, BEFORE_THE_CAS);
    on(BOB, witness);
}

CASE(a_push_sees_the_depth_of_the_top_record)
{
    make_records();
    on(ANN, witness);
    on(ANN, write_and_push);
    on(BOB, find_the_stack_full);
    on(BOB, witness);
}

CASE(a_push_that_retries_sees_the_depth_of_the_new_top_record)
{
    make_records();
    on_until(BOB, find_the_stack_full, BEFORE_THE_CAS);
    on(ANN, witness);
    on(ANN, write_and_push);
    resume(BOB);
    on(BOB, witness);
}

/* ---- Mapping once. ThreadSanitizer counts mmap as a write. ---- */

static void map_and_read(void)
{
    static shared_word slot;
    EXPECT(*(volatile char *)wr_os_map_records_once(&slot, 4 * KIB) == 0);
}

CASE(records_are_mapped_before_a_later_thread_uses_them)
{
    on(ANN, map_and_read);
    on(BOB, map_and_read);
}

CASE(records_are_mapped_before_the_loser_of_a_race_uses_them)
{
    on_until(BOB, map_and_read, BEFORE_THE_CAS);
    on(ANN, map_and_read);
    resume(BOB);
}

/* ---- Options ---- */

static void read_the_path(void)
{
    const char *path = option_path(OPTION_PROFILE);
    EXPECT(path && *path == 'p');
}

CASE(a_path_from_the_environment_is_whole)
{
    setenv("WEIR_PROFILE", "p", 1);
    EXPECT(option(OPTION_PROFILE) == 0);
    on(ANN, wr_options_load);
    on(BOB, read_the_path);
}

static void set_the_path(void)
{
    static char path[8];
    path[0] = 'p';
    wr_option_set(OPTION_PROFILE, (uintptr_t)path);
}

CASE(a_path_that_was_set_is_whole)
{
    on(ANN, set_the_path);
    on(BOB, read_the_path);
}
