#include "span/named.h"

#include "page/account.h"
#include "platform/message.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

struct table wr_named = {.record_bytes = sizeof(struct named), .first_shift = 3};
THREAD_LOCAL uint64_t wr_full_heap;

/* Any thread, as heaps begin and end. */
static struct {
    OWN_LINE struct stack unreferenced;
    shared_word open;
} heaps;

static uint64_t state_for(uint64_t handle, enum named_phase phase)
{
    return round_down(handle, (uint64_t)1 << SERIAL_SHIFT) | (uint64_t)phase << NAMED_PHASE_SHIFT;
}

/* ---- Beginning ---- */

/* In this file, a failed CAS means that another thread changed a count. Only the value matters,
 * but for a `state`, whose serial number would have to wrap. */
static bool count_in(void)
{
    uint64_t open = shared_load(&heaps.open, relaxed);
    while (open < MAX_NAMED_HEAPS)
        if (shared_cas(&heaps.open, &open, open + 1, relaxed)) return true;
    return false;
}

static struct named *find_record(void)
{
    size_t index = stack_pop(&heaps.unreferenced, &wr_named);
    if (index == STACK_NONE && !wr_account_append(&wr_named, &index)) return NULL;
    struct named *heap = table_at(&wr_named, index);
    shared_store(&heap->key, (index + 1) * KEY_STRIDE, relaxed);
    return heap;
}

static void write_name(struct named *heap, const char *name)
{
    uint64_t words[COUNT_OF(heap->name)] = {0};
    memcpy(words, name, strlen(name));
    /* Release: pairs with wr_named_read_name(), which then sees that the last heap has ended. */
    for (size_t i = 0; i < COUNT_OF(words); i++) shared_store(&heap->name[i], words[i], release);
}

int wr_named_open(const char *name, uint64_t *handle)
{
    if (!count_in()) return EAGAIN;
    struct named *heap = find_record();
    if (!heap) {
        shared_sub(&heaps.open, 1, relaxed);
        return ENOMEM;
    }
    shared_word *cleared[] = {&heap->held, &heap->drawn, &heap->failures, &heap->limit,
                              &heap->is_sampled};
    for (size_t i = 0; i < COUNT_OF(cleared); i++) shared_store(cleared[i], 0, relaxed);
    for (shared_pair old = {0}; !shared_pair_cas(&heap->handler, &old, (shared_pair){0});) {
    }
    shared_store(&heap->references, 1, relaxed);
    *handle = handle_in(heap, named_state(heap)) + ((uint64_t)1 << SERIAL_SHIFT);
    write_name(heap, name);
    /* Release: publishes the record to the acquires in named_state() and change_state(). */
    shared_store(&heap->state, state_for(*handle, NAMED_OPEN), release);
    return 0;
}

/* ---- Handles ---- */

/* NULL if no heap ever had such a handle. */
static struct named *record_of(uint64_t handle)
{
    uint32_t key = (uint32_t)handle;
    return class_of_key(key) == 0 && index_of_key(key) < table_count(&wr_named) ? named_at(key)
                                                                                : NULL;
}

static bool is_open_in(uint64_t state, uint64_t handle)
{
    return state - visitors_in(state) == state_for(handle, NAMED_OPEN);
}

bool wr_named_is_open(uint64_t handle)
{
    const struct named *heap = record_of(handle);
    return heap && is_open_in(named_state(heap), handle);
}

void wr_named_read_name(const struct named *heap, char name[NAME_BYTES])
{
    for (size_t i = 0; i < COUNT_OF(heap->name); i++) {
        /* Acquire: pairs with write_name(). */
        uint64_t word = shared_load(&heap->name[i], acquire);
        memcpy(name + i * sizeof word, &word, sizeof word);
    }
}

void wr_named_misuse(uint64_t handle, const char *call, const void *address)
{
    char name[NAME_BYTES];
    const struct named *heap = record_of(handle);
    if (!heap) wr_misuse(call, address, "not a heap");
    wr_named_read_name(heap, name);
    uint64_t state = named_state(heap);
    if (handle_in(heap, state) != handle)
        wr_misuse(call, address, "the heap has been destroyed or dissolved");
    for (char *letter = name; *letter; letter++)
        if ((unsigned char)*letter < ' ') *letter = '?';
    wr_message("%s(%p): the heap \"%s\" has been %s", call, address, name,
               phase_in(state) == NAMED_DISSOLVED ? "dissolved" : "destroyed");
    abort();
}

struct named *wr_named_require(uint64_t handle, const char *call)
{
    if (!wr_named_is_open(handle)) wr_named_misuse(handle, call, (void *)handle);
    return named_at(handle);
}

/* ---- Visitors ---- */

static struct named *change_state(uint64_t handle, enum named_phase phase)
{
    struct named *heap = record_of(handle);
    if (!heap) return NULL;
    uint64_t state = shared_load(&heap->state, relaxed);
    /* Acquire: pairs with the release in wr_named_open(). */
    while (is_open_in(state, handle))
        if (shared_cas(&heap->state, &state, state_for(handle, phase) + visitors_in(state) + 1,
                       acquire))
            return heap;
    return NULL;
}

struct named *wr_named_visit(uint64_t handle)
{
    return change_state(handle, NAMED_OPEN);
}

struct named *wr_named_end(uint64_t handle, enum named_phase phase)
{
    struct named *heap = change_state(handle, phase);
    if (heap) shared_sub(&heaps.open, 1, relaxed);
    return heap;
}

uint64_t wr_named_count_out(struct named *heap)
{
    /* Release and acquire: pair with each other, so the last visitor sees what all have done. */
    return shared_sub(&heap->state, 1, acq_rel) - 1;
}

bool wr_named_charge(struct named *heap, size_t bytes)
{
    uint64_t limit = shared_load(&heap->limit, relaxed), held = shared_load(&heap->held, relaxed);
    while (!limit || held + bytes <= limit)
        if (shared_cas(&heap->held, &held, held + bytes, relaxed)) return true;
    wr_full_heap = handle_in(heap, named_state(heap));
    return false;
}

/* ---- References ---- */

void wr_named_refer(struct named *heap)
{
    shared_add(&heap->references, 1, relaxed);
}

bool wr_named_unrefer(struct named *heap)
{
    /* Release and acquire: pair with each other, so every use comes before the record's next. */
    return shared_sub(&heap->references, 1, acq_rel) == 1;
}

void wr_named_recycle(struct named *heap)
{
    stack_push(&heaps.unreferenced, &wr_named, index_of_key(key_of(heap)), STACK_UNBOUNDED);
}
