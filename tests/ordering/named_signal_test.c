/* A step that an actor does while it is stopped in another stands for a signal handler. */
#include "ordering/stage.h"
#include "span/named.h"

#include <weir/heap.h>

/* Set before the first step. */
static weir_heap *heap;

static void allocate_as_a_handler(void)
{
    void *block = weir_malloc(MIB);
    EXPECT(block);
    weir_free(block);
}

static void dissolve_the_current_heap(void)
{
    weir_heap_set_current(heap);
    weir_heap_dissolve(heap);
}

CASE(a_signal_handler_may_allocate_while_the_current_heap_ends)
{
    heap = weir_heap_create("tenant");
    on(ANN, warm_up);
    on_until(ANN, dissolve_the_current_heap, BEFORE(.file = "span/named.c", .operation = "add"));
    on(ANN, allocate_as_a_handler);
    resume(ANN);
}

static weir_oom_action lift_the_limit(size_t size, size_t alignment, void *context)
{
    (void)size, (void)alignment, (void)context;
    weir_heap_set_limit(heap, 0);
    return WEIR_OOM_RETRY;
}

static void allocate_above_the_limit(void)
{
    EXPECT(weir_heap_malloc(heap, 2 * MIB));
}

static void prepare_limited_heap(void)
{
    heap = weir_heap_create("tenant");
    weir_heap_set_limit(heap, MIB);
    weir_heap_set_oom_handler(heap, (weir_oom_handler){lift_the_limit, NULL});
    on(ANN, warm_up);
    on_until(ANN, allocate_above_the_limit, BEFORE(.file = "decay.c"));
    EXPECT(shared_load(&named_at((uintptr_t)heap)->limit, relaxed) == MIB);
}

CASE(a_heap_at_its_limit_runs_its_handler)
{
    prepare_limited_heap();
    resume(ANN);
}

CASE(so_it_does_if_a_signal_handler_allocates_after_the_refusal)
{
    prepare_limited_heap();
    on(ANN, allocate_as_a_handler);
    resume(ANN);
}
