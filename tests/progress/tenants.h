/* The named heaps of a run. A heap is ended only when the program may do that. */
#pragma once

#include <stdbool.h>
#include <weir/heap.h>

struct tenant {
    weir_heap *heap;
    bool is_open;
    unsigned callers; /* threads that have passed the heap to weir, or have it current */
    unsigned in_hand; /* blocks that a thread is resizing or freeing */
};

/* Some open one, with the caller counted in; or NULL. */
struct tenant *tenant_borrow(void);
void tenant_give_back(struct tenant *tenant);

/* The one that a new block is in, or NULL. */
struct tenant *tenant_of(const void *block);

void tenants_create_one(void);
void tenants_end_one(void);
void tenants_lift_limits(void);
