#include "progress/tenants.h"

#include "progress/ledger.h"
#include "progress/scheduler.h"
#include "progress/workload.h"

static struct tenant tenants[64];
static size_t count;

struct tenant *tenant_borrow(void)
{
    /* Few, so that threads meet. */
    for (size_t left = count, skipped = random_below(3); left > 0; left--) {
        struct tenant *tenant = &tenants[left - 1];
        if (!tenant->is_open || (skipped-- > 0 && left > 1)) continue;
        tenant->callers++;
        return tenant;
    }
    return NULL;
}

void tenant_give_back(struct tenant *tenant)
{
    tenant->callers--;
}

struct tenant *tenant_of(const void *block)
{
    weir_heap *heap = scenario.heaps ? weir_heap_of(block) : NULL;
    for (size_t i = 0; heap && i < count; i++)
        if (tenants[i].heap == heap) return &tenants[i];
    if (heap) fail("damage: %p is in a heap that was never created", block);
    return NULL;
}

void tenants_create_one(void)
{
    if (count == COUNT_OF(tenants)) return;
    struct tenant *tenant = &tenants[count++];
    tenant->heap = weir_heap_create("tenant");
    tenant->is_open = tenant->heap != NULL;
    if (!tenant->heap && !scenario.limit && !scenario.faults) fail("refusal: no named heap");
}

void tenants_end_one(void)
{
    struct tenant *tenant = tenant_borrow();
    if (!tenant || --tenant->callers > 0) return;
    tenant->is_open = false;
    if (tenant->in_hand > 0 || one_in(2)) {
        weir_heap_dissolve(tenant->heap);
    } else {
        ledger_forget(tenant);
        weir_heap_destroy(tenant->heap);
    }
}

void tenants_lift_limits(void)
{
    for (size_t i = 0; i < count; i++)
        if (tenants[i].is_open) weir_heap_set_limit(tenants[i].heap, 0);
}
