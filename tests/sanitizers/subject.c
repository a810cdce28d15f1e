/* A user's program, for test_sanitizers.py to build with each tool. Its argument picks a scene: a
 * correct one, or a list of bugs to plant, with commas between them. */
#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <weir/heap.h>

#define EXPECT(condition)  \
    ((condition) ? (void)0 \
                 : (fprintf(stderr, "line %d: expected %s\n", __LINE__, #condition), _Exit(9)))

enum { THREADS = 4, SLOTS = 16, MIB = 1 << 20 };

static void in_threads(int count, void *(*body)(void *))
{
    pthread_t threads[THREADS];
    for (int i = 0; i < count; i++)
        EXPECT(pthread_create(&threads[i], NULL, body, (void *)(intptr_t)i) == 0);
    for (int i = 0; i < count; i++) pthread_join(threads[i], NULL);
}

/* Orders threads in time, in a way that ThreadSanitizer does not count as synchronisation. */
static atomic_int stage;

static void await_stage(int wanted)
{
    while (atomic_load_explicit(&stage, memory_order_relaxed) < wanted) sched_yield();
}

static void next_stage(void)
{
    atomic_fetch_add_explicit(&stage, 1, memory_order_relaxed);
}

/* ---- Correct scenes ---- */

static _Atomic(char *) slots[SLOTS];

/* Storage passes between threads both through the program and through the allocator alone. */
static void *trade_blocks(void *number)
{
    for (size_t i = (size_t)number; i < 1500; i++) {
        size_t size = i % 300 == 7 ? MIB : 1 + i * 61 % 700;
        char *block = i % 3 == 0   ? weir_malloc(size)
                      : i % 3 == 1 ? weir_calloc(size, 1)
                                   : weir_aligned_alloc(256, size);
        EXPECT(block && (uintptr_t)block % (i % 3 == 2 ? 256 : 16) == 0);
        EXPECT(i % 3 != 1 || block[size - 1] == 0);
        memset(block, 1, weir_usable_size(block));
        if (i % 2) block = atomic_exchange(&slots[i / 2 % SLOTS], block);
        if (!block) continue;
        EXPECT((block = weir_realloc(block, size + 1)) && block[0] == 1);
        weir_free_sized(block, size + 1);
    }
    weir_trim();
    return NULL;
}

static weir_heap *tenant;

static void *fill_the_tenant(void *unused)
{
    for (char *block; (block = weir_heap_calloc(tenant, 1, 1000));) {
        char *larger = weir_realloc(block, 2000);
        EXPECT(weir_heap_of(larger ? larger : block) == tenant);
    }
    return unused;
}

/* Under some tools a heap is no more than a name. */
static void use_named_heap(void)
{
    tenant = weir_heap_create("tenant");
    char *block = weir_heap_calloc(tenant, 1, 100);
    uint64_t live = 0;
    bool is_counted = weir_heap_stat(tenant, "live_bytes", &live) == 0;
    EXPECT(block && block[99] == 0 && (is_counted ? live >= 100 : errno == ENODATA));
    weir_free(block);
    if (is_counted) {
        EXPECT(weir_heap_stat(tenant, "live_bytes", &live) == 0 && live == 0);
        weir_heap_set_limit(tenant, MIB);
        in_threads(THREADS, fill_the_tenant);
        EXPECT(weir_heap_stat(tenant, "live_bytes", &live) == 0 && live > MIB / 2 && live <= MIB);
    }
    weir_heap_destroy(tenant);
}

/* For a program whose free() is the tool's own. */
static void mix_in_named_heap(void)
{
    uint64_t live = 1;
    tenant = weir_heap_create("tenant");
    free(weir_heap_malloc(tenant, 100));
    EXPECT(weir_heap_stat(tenant, "live_bytes", &live) != 0 || live == 0);
    free(realloc(weir_heap_malloc(tenant, 100), 5000));
    char *bystander = malloc(100);
    weir_heap_destroy(tenant);
    free(bystander);
}

static void correct(void)
{
    use_named_heap();
    in_threads(THREADS, trade_blocks);
    for (int i = 0; i < SLOTS; i++) weir_free(slots[i]);
    volatile size_t too_much = SIZE_MAX / 2;
    EXPECT(!weir_malloc(too_much) && errno == ENOMEM);
    void *block = weir_malloc(100);
    EXPECT(weir_usable_size(block) == weir_rounded_size(100));
    EXPECT(!weir_defrag_copy(block));
    weir_free(block);
}

/* Plain data: weir promises that runs of the handler follow its setter, and each other. */
static struct {
    void *reserve;
    int runs;
} pantry;

static weir_oom_action give_up_reserve(size_t size, size_t alignment, void *context)
{
    EXPECT(size >= MIB && alignment == 16 && context == &pantry);
    pantry.runs++;
    if (!pantry.reserve) return WEIR_OOM_GIVE_UP;
    weir_free(pantry.reserve);
    pantry.reserve = NULL;
    return WEIR_OOM_RETRY;
}

static void *run_out_of_memory(void *number)
{
    await_stage((int)(intptr_t)number);
    if (!number) {
        EXPECT((pantry.reserve = weir_malloc((size_t)6 * MIB)));
        weir_set_oom_handler((weir_oom_handler){give_up_reserve, &pantry});
    } else {
        char *block = weir_malloc((size_t)5 * MIB);
        EXPECT(block);
        block[0] = 1;
        EXPECT(!weir_realloc(block, (size_t)9 * MIB) && errno == ENOMEM);
        weir_free(block);
    }
    next_stage();
    return NULL;
}

static void limit(void)
{
    uint64_t held, live;
    weir_set_limit((size_t)8 * MIB);
    in_threads(THREADS, run_out_of_memory);
    EXPECT(pantry.runs == THREADS);
    EXPECT(weir_stat("held_bytes", &held) == 0 && held < MIB);
    void *block = weir_malloc(MIB);
    EXPECT(weir_stat("live_bytes", &live) == 0 && live >= MIB && live < MIB + MIB / 2);
    weir_free(block);
}

/* For libweir, where the two families are one heap. */
static void mixed(void)
{
    mix_in_named_heap();
    free(weir_malloc(10));
    weir_free(weir_realloc(strdup("text"), 100));
    correct();
}

/* ---- Planted bugs ---- */

static char *volatile shared;
static volatile char sink;

/* The allocator's traffic between the two writes must not order them. */
static void *write_unordered(void *number)
{
    void *blocks[600];
    await_stage((int)(intptr_t)number);
    if (!number) shared[0] = 1;
    for (int i = 0; i < 600; i++) blocks[i] = weir_malloc(8);
    for (int i = 0; i < 600; i++) weir_free(blocks[i]);
    if (number) shared[0] = 2;
    next_stage();
    await_stage(2);
    return NULL;
}

static void *write_and_free_unordered(void *number)
{
    await_stage((int)(intptr_t)number);
    if (number)
        weir_free(shared);
    else
        shared[0] = 1;
    next_stage();
    await_stage(2);
    return NULL;
}

/* Reports must name these two. */
static __attribute__((noinline)) void make_the_block(void)
{
    shared = weir_malloc(20);
}

static __attribute__((noinline)) void drop_the_block(void)
{
    weir_free(shared);
    next_stage();
}

static void plant(const char *bug)
{
    make_the_block();
    if (strcmp(bug, "race") == 0) in_threads(2, write_unordered);
    if (strcmp(bug, "racing-free") == 0) in_threads(2, write_and_free_unordered);
    if (strcmp(bug, "overflow") == 0) shared[20] = 1;
    if (strcmp(bug, "use-after-free") == 0) drop_the_block(), shared[0] = 1;
    if (strcmp(bug, "read-past-end") == 0) sink = shared[21];
    if (strcmp(bug, "read-after-free") == 0) drop_the_block(), sink = shared[1];
    if (strcmp(bug, "double-free") == 0) drop_the_block(), drop_the_block();
    if (strcmp(bug, "later-double-free") == 0)
        drop_the_block(), weir_free(weir_malloc(20)), drop_the_block();
    if (strcmp(bug, "interior") == 0) weir_free(shared + 16);
    if (strcmp(bug, "foreign") == 0) shared = (char *)slots, drop_the_block();
    if (strcmp(bug, "use-after-destroy") == 0) {
        shared = weir_heap_malloc(tenant = weir_heap_create("tenant"), 20);
        weir_heap_destroy(tenant);
        shared[0] = 1;
    }
    if (strcmp(bug, "leak") == 0)
        for (int i = 0; i < 10; i++) make_the_block();
}

int main(int count, char **arguments)
{
    EXPECT(count == 2);
    const char *scene = arguments[1];
    if (strcmp(scene, "correct") == 0)
        correct();
    else if (strcmp(scene, "limit") == 0)
        limit();
    else if (strcmp(scene, "mixed") == 0)
        mixed();
    else if (strcmp(scene, "rounding") == 0)
        printf("%zu\n", weir_usable_size(shared = weir_calloc(1, 20)));
    else
        for (char *bugs = arguments[1]; bugs;) plant(strsep(&bugs, ","));
    return 0;
}
