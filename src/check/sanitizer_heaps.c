/* A hash table whose chains only grow. An entry is vacant while its `block` is 0. Only the owner of
 * a block looks for its address, so two threads never race for one key. */
#include "check/sanitizer_heaps.h"

#include "cache/shelf.h"
#include "platform/hash.h"
#include "platform/memory.h"
#include "span/named_spans.h"

#if WEIR_DIVERTS

static int install_hooks(void (*on_malloc)(const void *, size_t), void (*on_free)(const void *))
    __attribute__((weakref("__sanitizer_install_malloc_and_free_hooks")));
static void excuse_leak(const void *block) __attribute__((weakref("__lsan_ignore_object")));

enum { CHAINS = 1 << 18, VACANT = 0, CLAIMED = 1 };

struct entry {
    shared_word block;
    shared_word handle, bytes; /* written while it is CLAIMED */
    shared_word next;          /* set once, before the entry is linked */
};

static struct table entries = {.record_bytes = sizeof(struct entry), .first_shift = 10};
static shared_word chains; /* set once */
THREAD_LOCAL const void *wr_last_reported;

static struct entry *first_in(const shared_word *chain)
{
    /* Acquire: pairs with the release in claim(). */
    return (struct entry *)shared_load(chain, acquire);
}

static struct entry *next_of(const struct entry *entry)
{
    return (struct entry *)shared_load(&entry->next, relaxed);
}

static struct entry *find(const void *block)
{
    shared_word *table = (shared_word *)shared_load(&chains, relaxed);
    if (!table || !block) return NULL;
    struct entry *entry = first_in(&table[scramble((uintptr_t)block) % CHAINS]);
    while (entry && shared_load(&entry->block, relaxed) != (uintptr_t)block) entry = next_of(entry);
    return entry;
}

static struct entry *claim(const void *block)
{
    shared_word *table = wr_os_map_records_once(&chains, CHAINS * sizeof *table);
    if (!table) return NULL;
    shared_word *chain = &table[scramble((uintptr_t)block) % CHAINS];
    for (struct entry *entry = first_in(chain); entry; entry = next_of(entry)) {
        uint64_t vacant = VACANT;
        /* Acquire: pairs with the release in wr_listing_remove(). */
        if (shared_cas(&entry->block, &vacant, CLAIMED, acquire)) return entry;
    }
    size_t index;
    if (!wr_table_append(&entries, &index)) return NULL;
    struct entry *entry = table_at(&entries, index);
    shared_store(&entry->block, CLAIMED, relaxed);
    /* A failed CAS means that another entry was linked. None is ever unlinked, so there is no ABA.
     * Release: pairs with the acquire in first_in(). */
    uint64_t first = shared_load(chain, relaxed);
    do {
        shared_store(&entry->next, first, relaxed);
    } while (!shared_cas(chain, &first, (uintptr_t)entry, release));
    return entry;
}

void wr_listing_remove(const void *block)
{
    struct entry *entry = find(block);
    if (!entry) return;
    struct named *heap = wr_named_visit(shared_load(&entry->handle, relaxed));
    size_t bytes = shared_load(&entry->bytes, relaxed);
    /* Release: the loads above come before the stores of whoever claims it next. */
    shared_store(&entry->block, VACANT, release);
    if (!heap) return;
    named_credit(heap, bytes);
    named_note_drawn(heap, -(int64_t)bytes);
    wr_named_leave(heap);
}

static void on_free(const void *block)
{
    wr_last_reported = block;
    wr_listing_remove(block);
}

void wr_listing_excuse(const void *block)
{
    if (block && excuse_leak) excuse_leak(block);
}

/* The tool's malloc serves a scope without weir, and the program may leave such a block to the end
 * of the heap. It cannot be listed: it might as well be from a realloc of another heap's block. */
static void on_malloc(const void *block, size_t size)
{
    (void)size;
    if (wr_current_heap) wr_listing_excuse(block);
}

void wr_listing_start(void)
{
    if (install_hooks) install_hooks(on_malloc, on_free);
}

void *wr_listing_alloc(uint64_t handle, size_t bytes, void *(*allocate)(const void *),
                       const void *argument)
{
    struct named *heap = wr_named_visit(handle);
    if (!heap) return allocate(argument); /* dissolved meanwhile */
    bool has_room = wr_named_charge(heap, bytes);
    void *block = has_room ? allocate(argument) : NULL;
    struct entry *entry = block ? claim(block) : NULL;
    if (entry) {
        named_note_drawn(heap, (int64_t)bytes);
        shared_store(&entry->handle, handle, relaxed);
        shared_store(&entry->bytes, bytes, relaxed);
        /* Release: pairs with the acquire in wr_listing_release_all(). */
        shared_store(&entry->block, (uintptr_t)block, release);
    } else if (has_room) {
        named_credit(heap, bytes);
    }
    wr_named_leave(heap);
    return block;
}

uint64_t wr_listing_holder(const void *block)
{
    const struct entry *entry = find(block);
    uint64_t handle = entry ? shared_load(&entry->handle, relaxed) : 0;
    return wr_named_is_open(handle) ? handle : 0;
}

/* A heap that is being destroyed gets no new entry, and nobody else frees its blocks. So an entry
 * that has its handle after it was seen with a block, has had that block all along. */
void wr_listing_release_all(uint64_t handle, void (*let_go)(void *))
{
    const struct named *heap = named_at(handle);
    for (size_t left = table_count(&entries); left > 0 && shared_load(&heap->held, relaxed);
         left--) {
        const struct entry *entry = table_at(&entries, left - 1);
        /* Acquire: pairs with the release in wr_listing_alloc(). */
        uint64_t block = shared_load(&entry->block, acquire);
        if (block > CLAIMED && shared_load(&entry->handle, relaxed) == handle)
            let_go((void *)block);
    }
}

#endif
