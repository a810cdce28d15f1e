/* Workers share a few named heaps, and keep replacing them. One that is to be destroyed has only
 * blocks that were freed or forgotten, on many threads' shelves. One that is to be dissolved has
 * passed its blocks around, and others are freeing and resizing them just then. */
#include "stress.h"

#include <weir/heap.h>

enum { TENANTS = 6, MAX_BURST = TUNED(200, 30) };

/* Workers count themselves in and out. The one that brings `users` from 0 to ENDING replaces it. */
enum { ENDING = -1000000 };

struct tenant {
    _Atomic int users;
    weir_heap *heap;
};

static struct tenant tenants[TENANTS];
static struct exchange exchange;

static bool is_dissolved(const struct tenant *tenant)
{
    return (tenant - tenants) % 2;
}

static bool is_limited(const struct tenant *tenant)
{
    return tenant - tenants < 2;
}

static weir_oom_action free_some(size_t size, size_t alignment, void *context)
{
    (void)size, (void)alignment, (void)context;
    static _Thread_local struct worker worker = {.random = 1};
    block_free(NULL, exchange_swap(&exchange, &worker, 0));
    return random_below(&worker, 2) ? WEIR_OOM_RETRY : WEIR_OOM_GIVE_UP;
}

static void open_tenant(struct tenant *tenant)
{
    tenant->heap = weir_heap_create("tenant");
    if (!tenant->heap) stress_fail("no heap could be created");
    if (!is_limited(tenant)) return;
    weir_heap_set_limit(tenant->heap, 2 * MIB);
    weir_heap_set_oom_handler(tenant->heap, (weir_oom_handler){free_some, NULL});
}

static void close_tenant(struct tenant *tenant)
{
    (is_dissolved(tenant) ? weir_heap_dissolve : weir_heap_destroy)(tenant->heap);
}

/* 0 if the heap's limit has refused. */
static stamped allocate(struct worker *worker, const struct tenant *tenant)
{
    size_t size = max_size(random_size(worker), 16);
    bool in_scope = random_below(worker, 4) == 0;
    if (in_scope) weir_heap_set_current(tenant->heap);
    void *block = in_scope ? weir_malloc(size) : weir_heap_malloc(tenant->heap, size);
    if (in_scope) weir_heap_set_current(NULL);
    if (!block && !is_limited(tenant)) stress_fail("a heap with no limit refused %zu bytes", size);
    if (block && weir_heap_of(block) != tenant->heap) stress_fail("%p is in another heap", block);
    worker->operations++;
    return block ? block_stamp(worker, block, size) : 0;
}

static void use_tenant(struct worker *worker, const struct tenant *tenant)
{
    stamped blocks[MAX_BURST];
    size_t count = 1 + random_below(worker, MAX_BURST);
    for (size_t i = 0; i < count; i++) {
        blocks[i] = allocate(worker, tenant);
        if (!is_limited(tenant) && random_below(worker, 16) == 0)
            blocks[i] = block_resize(worker, blocks[i], random_size(worker));
    }
    for (size_t i = 0; i < count; i++) {
        if (!blocks[i]) continue;
        if (is_dissolved(tenant) && random_below(worker, 2))
            block_free(worker, exchange_swap(&exchange, worker, blocks[i]));
        else if (!is_dissolved(tenant) && block_verify(blocks[i]) < 4 * KIB &&
                 random_below(worker, 4) == 0)
            continue;
        else
            block_free(worker, blocks[i]);
    }
}

/* A limited heap may refuse, which block_resize() would not accept. */
static void resize_anothers_block(struct worker *worker)
{
    stamped block = exchange_swap(&exchange, worker, 0);
    if (!block) return;
    block_verify(block);
    size_t size = max_size(random_size(worker), 16);
    void *resized = weir_realloc(block_address(block), size);
    if (resized) block = block_stamp(worker, resized, size);
    block_free(worker, exchange_swap(&exchange, worker, block));
}

static void work(struct worker *worker)
{
    while (stress_continues(worker)) {
        struct tenant *tenant = &tenants[random_below(worker, TENANTS)];
        int idle = 0;
        if (random_below(worker, 8) == 0 &&
            atomic_compare_exchange_strong(&tenant->users, &idle, ENDING)) {
            close_tenant(tenant);
            open_tenant(tenant);
            tenant->users -= ENDING;
        } else {
            if (tenant->users++ >= 0) use_tenant(worker, tenant);
            tenant->users--;
        }
        for (size_t left = random_below(worker, 16); left > 0; left--)
            resize_anothers_block(worker);
        if (random_below(worker, 64) == 0) weir_trim();
        if (random_below(worker, 256) == 0) weir_stats_format(WEIR_STATS_JSON, NULL, 0);
    }
}

static void run(struct round *round)
{
    for (size_t i = 0; i < TENANTS; i++) open_tenant(&tenants[i]);
    stress_run_workers(round, round->threads, work, NULL);
    for (size_t i = 0; i < TENANTS; i++) close_tenant(&tenants[i]);
    exchange_drain(&exchange);
}

SCENARIO("heaps", "named heaps are shared, limited, destroyed and dissolved", run);
