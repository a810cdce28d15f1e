#include "span/deed.h"

#include "page/account.h"
#include "platform/memory.h"

enum { ENTRY_INDEX_SHIFT = 32 };

struct table wr_deeds = {.record_bytes = sizeof(struct deed), .first_shift = 7};
shared_word wr_deed_root, wr_first_deed_leaf;

/* Any thread. */
static struct {
    OWN_LINE struct stack deeds;
} spare;

static struct deed *deed_numbered(size_t index)
{
    return table_at(&wr_deeds, index);
}

static size_t entries_for(unsigned size_class)
{
    return size_class ? wr_classes[size_class].span_tiles : 1;
}

static bool prepare(const char *address)
{
    shared_word *root = wr_os_map_records_once(&wr_deed_root, DEED_ROOT_ENTRIES * sizeof *root);
    size_t number = (uintptr_t)address >> DEED_LEAF_SHIFT;
    void *leaf =
        root ? wr_os_map_records_once(&root[number], DEED_LEAF_ENTRIES * sizeof *root) : NULL;
    uint64_t none = 0, first = (uintptr_t)leaf / LEAF_ALIGNMENT * LEAF_TAGS + number + 1;
    if (leaf && !shared_load(&wr_first_deed_leaf, relaxed))
        (void)shared_cas(&wr_first_deed_leaf, &none, first, relaxed);
    return leaf != NULL;
}

static void write_entries(const char *start, size_t first, size_t end, uint64_t entry)
{
    for (size_t i = first; i < end; i++)
        shared_store(deed_entry(start + i * TILE_BYTES), entry, relaxed);
}

/* A deed never leaves its heap's chain, so the chain needs no lock. Nobody reads it until the last
 * visitor has left. */
static size_t find_blank(struct named *heap)
{
    size_t index = stack_pop(&heap->blank_deeds, &wr_deeds);
    if (index != STACK_NONE) return index;
    index = stack_pop(&spare.deeds, &wr_deeds);
    if (index == STACK_NONE && !wr_account_append(&wr_deeds, &index)) return STACK_NONE;
    uint64_t next = shared_swap(&heap->deeds, index + 1, relaxed);
    shared_store(&deed_numbered(index)->next, next, relaxed);
    return index;
}

bool wr_deed_grant(struct named *heap, unsigned size_class, const void *start, uint64_t subject)
{
    size_t entries = entries_for(size_class);
    if (!prepare(start) || !prepare((const char *)start + (entries - 1) * TILE_BYTES)) return false;
    size_t index = find_blank(heap);
    if (index == STACK_NONE) return false;
    wr_named_refer(heap);
    shared_store(&deed_numbered(index)->subject, subject, relaxed);
    write_entries(start, 0, entries, index << ENTRY_INDEX_SHIFT | (key_of(heap) + size_class));
    return true;
}

void wr_deed_revoke(const void *start, uint64_t entry, size_t bytes)
{
    /* ABA: the caller owns the memory, or is winding up the heap, which grants no more. */
    if (!shared_cas(deed_entry(start), &entry, 0, relaxed)) return;
    struct named *heap = named_at(entry);
    unsigned size_class = class_of_key((uint32_t)entry);
    size_t index = entry >> ENTRY_INDEX_SHIFT;
    write_entries(start, 1, entries_for(size_class), 0);
    shared_store(&deed_numbered(index)->subject, 0, relaxed);
    stack_push(&heap->blank_deeds, &wr_deeds, index, STACK_UNBOUNDED);
    if (size_class == 0) named_note_drawn(heap, -(int64_t)bytes);
    named_credit(heap, bytes);
    wr_deed_unrefer(heap);
}

uint64_t wr_deed_holder(const void *block, const char *call)
{
    uint64_t entry = deed_at(block);
    if (likely(!entry)) return 0;
    const struct named *heap = named_at(entry);
    uint64_t state = named_state(heap);
    /* If the heap was dissolved meanwhile, the state may be that of the record's next. */
    if (deed_at(block) != entry || phase_in(state) == NAMED_DISSOLVED) return 0;
    if (phase_in(state) == NAMED_DESTROYED) wr_named_misuse(handle_in(heap, state), call, block);
    return handle_in(heap, state);
}

uint64_t wr_deed_next_subject(const struct named *heap, uint64_t *cursor)
{
    for (uint64_t subject;;) {
        *cursor = shared_load(*cursor ? &deed_numbered(*cursor - 1)->next : &heap->deeds, relaxed);
        if (!*cursor) return 0;
        subject = shared_load(&deed_numbered(*cursor - 1)->subject, relaxed);
        if (subject) return subject;
    }
}

void wr_deed_unrefer(struct named *heap)
{
    if (!wr_named_unrefer(heap)) return;
    for (size_t index; (index = stack_pop(&heap->blank_deeds, &wr_deeds)) != STACK_NONE;)
        stack_push(&spare.deeds, &wr_deeds, index, STACK_UNBOUNDED);
    shared_store(&heap->deeds, 0, relaxed);
    wr_named_recycle(heap);
}
