/* What an allocator's choice of addresses costs the program afterwards. */
#include "harness/crew.h"
#include "harness/support.h"
#include "workloads/workloads.h"

#include <pthread.h>

/* ---- False sharing ----
 * Two threads each write their own counters, which is slow only if the counters share cache lines.
 * Active: they allocate at the same time. Passive: one thread allocates neighbouring blocks and
 * deals them out, and each receiver frees its share before it allocates. */

enum { WRITERS = 2, COUNTERS = 6, COUNTER_BYTES = 24, WRITES = 100000 };

struct writers {
    pthread_barrier_t turn;
    void *dealt[WRITERS][COUNTERS];
};

/* With `turn`, the threads allocate in lock step. */
static void write_counters(pthread_barrier_t *turn)
{
    uint64_t *counters[COUNTERS];
    for (size_t i = 0; i < COUNTERS; i++) {
        if (turn) pthread_barrier_wait(turn);
        counters[i] = block_new_filled(COUNTER_BYTES);
    }
    for (size_t write = 0; write < WRITES; write++)
        for (size_t i = 0; i < COUNTERS; i++) ((volatile uint64_t *)counters[i])[1] += write;
    for (size_t i = 0; i < COUNTERS; i++) block_free(counters[i]);
}

static void keep_writing(struct crew *crew, size_t index, void *context)
{
    struct writers *writers = context;
    for (size_t i = 0; i < COUNTERS; i++)
        if (writers->dealt[index][i]) block_free(writers->dealt[index][i]);
    write_counters(&writers->turn);
    while (crew_next(crew))
        for (size_t left = crew->steady.steps; left > 0; left--) write_counters(NULL);
}

static void false_sharing(struct bench *bench, size_t passive)
{
    struct writers writers = {0};
    pthread_barrier_init(&writers.turn, NULL, WRITERS);
    for (size_t i = 0; passive && i < COUNTERS; i++)
        for (size_t writer = 0; writer < WRITERS; writer++)
            writers.dealt[writer][i] = block_new(COUNTER_BYTES);
    size_t step = (size_t)WRITERS * COUNTERS * WRITES;
    crew_run(bench, WRITERS, (struct pace){.step = step, .turnover = step}, keep_writing, &writers);
    pthread_barrier_destroy(&writers.turn);
}

/* ---- Locality ----
 * A structure is built in the holes of a heap that has been in use for a while. Only walking it is
 * timed. */

struct node {
    struct node *links[2];
    uint64_t *payload;
    uint32_t key;
};

static struct mix mix, payload_sizes;

/* Every block has been replaced about three times, and then a random half were freed. */
static struct live_set aged_heap(size_t blocks)
{
    mix_skewed(&mix);
    mix_logarithmic(&payload_sizes, 16, 128);
    struct live_set set = live_set_create(blocks, &mix, 8);
    live_set_churn(&set, 3 * blocks);
    while (set.count > (blocks + 1) / 2) {
        void **slot = &set.blocks[random_below(&set.random, set.count)];
        block_free(*slot);
        *slot = set.blocks[--set.count];
    }
    return set;
}

/* The rest of the program goes on allocating while the structure is built. */
static struct node *node_new(struct live_set *heap)
{
    struct node *node = required(malloc(sizeof(*node)));
    *node = (struct node){.key = random_next(&heap->random)};
    node->payload = block_new_filled(mix_draw(&payload_sizes, &heap->random));
    node->payload[1] = 1;
    if (node->key % 4 == 0) live_set_churn(heap, 1);
    return node;
}

/* Frees a list or a tree, by rotating left links away. */
static void nodes_free(struct node *node)
{
    while (node) {
        struct node *next = node->links[0];
        if (next) {
            node->links[0] = next->links[1];
            next->links[1] = node;
        } else {
            next = node->links[1];
            block_free(node->payload);
            free(node);
        }
        node = next;
    }
}

static void walk_list(struct bench *bench, size_t nodes)
{
    nodes = bench_work(nodes);
    struct live_set heap = aged_heap(nodes);
    struct node *first = NULL, **end = &first;
    for (size_t i = 0; i < nodes; i++, end = &(*end)->links[1]) *end = node_new(&heap);

    struct steady steady = steady_begin(bench, (struct pace){.step = nodes, .turnover = nodes});
    while (steady_next(&steady)) {
        size_t visited = 0;
        for (size_t left = steady.steps; left > 0; left--) {
            escape(first);
            for (struct node *node = first; node; node = node->links[1])
                visited += node->payload[1];
        }
        if (visited != steady.steps * nodes) fail("the list was damaged");
    }
    nodes_free(first);
    live_set_destroy(&heap);
}

static void search_tree(struct bench *bench, size_t nodes)
{
    nodes = bench_work(nodes);
    struct live_set heap = aged_heap(nodes);
    uint32_t *keys = table_create(nodes, sizeof(*keys));
    struct node *root = NULL;
    for (size_t i = 0; i < nodes; i++) {
        struct node *node = node_new(&heap), **link = &root;
        while (*link) link = &(*link)->links[node->key > (*link)->key];
        *link = node;
        keys[i] = node->key;
    }

    struct steady steady = steady_begin(bench, (struct pace){.step = 1, .turnover = nodes});
    while (steady_next(&steady)) {
        size_t found = 0;
        for (size_t left = steady.steps; left > 0; left--) {
            uint32_t key = keys[random_below(&heap.random, nodes)];
            const struct node *node = root;
            while (node && node->key != key) node = node->links[key > node->key];
            if (node) found += node->payload[1];
        }
        if (found != steady.steps) fail("the tree was damaged");
    }
    nodes_free(root);
    table_destroy(keys, nodes, sizeof(*keys));
    live_set_destroy(&heap);
}

const struct workload placement_workloads[] = {
    {"sharing/active", false_sharing, false, "two threads write counters that they allocated"},
    {"sharing/passive", false_sharing, true, "the same, after freeing one thread's neighbours"},
    {"locality/list", walk_list, 80000, "visit the nodes of a list built on an aged heap"},
    {"locality/tree", search_tree, 60000, "search a binary tree built on an aged heap"},
    {0},
};
