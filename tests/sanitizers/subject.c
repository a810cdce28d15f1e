/* A user's program, for test_sanitizers.py to build with each tool. Its argument picks a scene: a
 * correct one, or a list of bugs to plant, with commas between them. */
#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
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

void __lsan_do_leak_check(void) __attribute__((weak));

/* What is left in a destroyed heap is no leak of the program's. Memcheck cannot be told so. */
static void use_named_heap(void)
{
    weir_heap *heap = weir_heap_create("tenant");
    char *block = weir_heap_calloc(heap, 1, 100);
    EXPECT(block && block[99] == 0);
    weir_free(block);
    EXPECT(!__lsan_do_leak_check || weir_heap_malloc(heap, 100));
    weir_heap_destroy(heap);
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
