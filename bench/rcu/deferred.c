/* weir_rcu_retire() beside call_rcu() and free(). Both run on weir, with the memb flavour and the
 * same objects, and the clock runs until the last object has been freed. */
#include "harness/bench.h"
#include "harness/support.h"

#include <urcu/urcu-memb.h>

#include <urcu/rculfhash.h>
#include <weir/rcu.h>

enum { OPERATIONS = 4000000, KEYS = 1 << 12 };

struct object {
    struct cds_lfht_node node;
    struct rcu_head head;
    size_t key;
    char payload[24];
};

enum method { RETIRE, CALL_RCU, CALL_RCU_PER_CPU };

struct run {
    enum method method;
    size_t operations_each;
    struct cds_lfht *table;
};

static void free_object(struct rcu_head *head)
{
    free(caa_container_of(head, struct object, head));
}

static void defer_free(enum method method, struct object *object)
{
    if (!object) return;
    if (method != RETIRE)
        urcu_memb_call_rcu(&object->head, free_object);
    else if (weir_rcu_retire(object) != 0)
        fail("cannot retire a block");
}

static void wait_until_freed(enum method method)
{
    if (method != RETIRE)
        urcu_memb_barrier();
    else if (weir_rcu_barrier() != 0)
        fail("the barrier failed");
}

static struct object *new_object(size_t key)
{
    struct object *object = required(malloc(sizeof *object));
    *object = (struct object){.key = key};
    return object;
}

/* The least that an updater does: it publishes a new version and gives up the old. */
static void replace_pointer(size_t index, void *context)
{
    const struct run *run = context;
    struct object *current = NULL;
    urcu_memb_register_thread();
    for (size_t i = 0; i < run->operations_each; i++) {
        struct object *old = current;
        current = new_object(index);
        escape(current);
        defer_free(run->method, old);
    }
    defer_free(run->method, current);
    urcu_memb_unregister_thread();
}

static int has_key(struct cds_lfht_node *node, const void *key)
{
    return caa_container_of(node, struct object, node)->key == *(const size_t *)key;
}

/* With the cost of a real structure, which all threads share. */
static void replace_in_table(size_t index, void *context)
{
    const struct run *run = context;
    struct random random = random_seeded(index);
    urcu_memb_register_thread();
    for (size_t i = 0; i < run->operations_each; i++) {
        size_t key = random_below(&random, KEYS);
        struct object *object = new_object(key);
        urcu_memb_read_lock();
        struct cds_lfht_node *old =
            cds_lfht_add_replace(run->table, key, has_key, &key, &object->node);
        if (old) defer_free(run->method, caa_container_of(old, struct object, node));
        urcu_memb_read_unlock();
    }
    urcu_memb_unregister_thread();
}

static void destroy_table(struct cds_lfht *table)
{
    struct cds_lfht_iter iter;
    urcu_memb_register_thread();
    urcu_memb_read_lock();
    for (cds_lfht_first(table, &iter); iter.node; cds_lfht_next(table, &iter)) {
        cds_lfht_del(table, iter.node);
        defer_free(RETIRE, caa_container_of(iter.node, struct object, node));
    }
    urcu_memb_read_unlock();
    urcu_memb_unregister_thread();
    wait_until_freed(RETIRE);
    if (cds_lfht_destroy(table, NULL) != 0) fail("cannot destroy the table");
}

/* A row's argument is its method and its number of threads. */
#define ARGUMENT(method, threads) ((size_t)(threads) << 8 | (method))

static void measure(struct bench *bench, size_t argument, void (*body)(size_t, void *))
{
    size_t threads = argument >> 8;
    struct run run = {
        .method = argument & 0xff,
        .operations_each = bench_work(OPERATIONS / threads),
        .table = required(cds_lfht_new_flavor(KEYS, KEYS, KEYS, 0, &urcu_memb_flavor, NULL)),
    };
    if (run.method == CALL_RCU_PER_CPU && urcu_memb_create_all_cpu_call_rcu_data(0) != 0)
        fail("cannot start call_rcu's threads");

    bench_start(bench);
    team_join(team_start(threads, body, &run));
    wait_until_freed(run.method);
    bench_stop(bench, run.operations_each * threads);

    if (run.method == CALL_RCU_PER_CPU) urcu_memb_free_all_cpu_call_rcu_data();
    destroy_table(run.table);
}

static void pointer(struct bench *bench, size_t argument)
{
    measure(bench, argument, replace_pointer);
}

static void table(struct bench *bench, size_t argument)
{
    measure(bench, argument, replace_in_table);
}

/* clang-format off */
#define ROWS(run, threads)                                                                       \
    {#run "/" #threads "/retire", run, ARGUMENT(RETIRE, threads), "weir_rcu_retire"},            \
    {#run "/" #threads "/call_rcu", run, ARGUMENT(CALL_RCU, threads), "call_rcu and free"},      \
    {#run "/" #threads "/call_rcu-per-cpu", run, ARGUMENT(CALL_RCU_PER_CPU, threads),            \
     "call_rcu and free, with a worker for each CPU"}
/* clang-format on */

int main(int argc, char **argv)
{
    static const struct workload rows[] = {
        ROWS(pointer, 1), ROWS(pointer, 2), ROWS(pointer, 8), ROWS(table, 1), ROWS(table, 2), {0},
    };
    static const struct workload *const tables[] = {rows, NULL};
    if (weir_rcu_init(&urcu_memb_flavor) != 0) fail("cannot start deferred free");
    return bench_main(argc, argv, tables);
}
