#include "profile/locations.h"

#include "platform/hash.h"
#include "platform/memory.h"

enum { FIRST_CAPACITY = TUNED(8192, 4), GROWTH = 4 };

/* Uses the array as a hash set. False once that is half full. */
static bool add_frames(struct locations *set, const struct call_stack *stack)
{
    for (; stack; stack = stack->older) {
        for (size_t i = 0; i < stack->depth; i++) {
            size_t mask = set->capacity - 1, slot = scramble(stack->frames[i]) & mask;
            while (set->all[slot].address && set->all[slot].address != stack->frames[i])
                slot = (slot + 1) & mask;
            set->count += !set->all[slot].address;
            set->all[slot].address = stack->frames[i];
            if (set->count > set->capacity / 2) return false;
        }
    }
    return true;
}

static void sift_down(struct location *heap, size_t count, size_t hole, uintptr_t address)
{
    for (size_t child; (child = 2 * hole + 1) < count; hole = child) {
        if (child + 1 < count && heap[child + 1].address > heap[child].address) child++;
        if (heap[child].address <= address) break;
        heap[hole].address = heap[child].address;
    }
    heap[hole].address = address;
}

/* Heapsort, because qsort() allocates. */
static void sort(struct location *all, size_t count)
{
    for (size_t i = count / 2; i-- > 0;) sift_down(all, count, i, all[i].address);
    while (count-- > 1) {
        uintptr_t last = all[count].address;
        all[count].address = all[0].address;
        sift_down(all, count, 0, last);
    }
}

bool wr_locations_gather(struct locations *locations, const struct call_stack *newest)
{
    for (size_t capacity = FIRST_CAPACITY;; capacity *= GROWTH) {
        struct location *all = wr_os_map_records(capacity * sizeof *all);
        if (!all) return false;
        *locations = (struct locations){.all = all, .capacity = capacity};
        if (add_frames(locations, newest)) break;
        wr_locations_release(locations);
    }
    struct location *all = locations->all;
    for (size_t from = 0, to = 0; to < locations->count; from++)
        if (all[from].address) all[to++].address = all[from].address;
    sort(all, locations->count);
    return true;
}

void wr_locations_release(struct locations *locations)
{
    wr_os_unmap(locations->all, locations->capacity * sizeof *locations->all);
}

size_t wr_locations_find(const struct locations *locations, uintptr_t address)
{
    size_t low = 0, high = locations->count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (locations->all[middle].address < address)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}
