#include "progress/ledger.h"

#include "progress/scheduler.h"

#include <string.h>

enum { MAX_BLOCKS = 2048 };

/* The first and the last eight bytes hold the stamp. More would only cost page faults. */
struct entry {
    char *start;
    size_t size;
    uint64_t stamp;
    struct tenant *tenant;
};

static struct entry entries[MAX_BLOCKS];
static size_t count;
static uint64_t stamps;

static bool has_stamp(const char *place, uint64_t stamp)
{
    return memcmp(place, &stamp, sizeof stamp) == 0;
}

static char *tail_of(struct entry entry)
{
    return entry.start + entry.size - sizeof entry.stamp;
}

static void verify(struct entry entry)
{
    if (!has_stamp(entry.start, entry.stamp) || !has_stamp(tail_of(entry), entry.stamp))
        fail("damage: the block of %zu bytes at %p was overwritten", entry.size, entry.start);
}

static void record(struct entry entry)
{
    for (const struct entry *other = entries; other < entries + count; other++)
        if (entry.start < other->start + other->size && other->start < entry.start + entry.size)
            fail("damage: %p was handed out while %p, which overlaps it, is in use", entry.start,
                 other->start);
    if (count == MAX_BLOCKS) fail("more than %d blocks in one run", MAX_BLOCKS);
    entry.stamp = ++stamps;
    memcpy(entry.start, &entry.stamp, sizeof entry.stamp);
    memcpy(tail_of(entry), &entry.stamp, sizeof entry.stamp);
    entries[count++] = entry;
}

/* Often the newest, so that spans empty out. */
static struct entry withdraw(void)
{
    size_t index = one_in(2) ? count - 1 : random_below(count);
    struct entry entry = entries[index];
    entries[index] = entries[--count];
    verify(entry);
    if (entry.tenant) entry.tenant->in_hand++;
    return entry;
}

static void put_down(struct entry entry)
{
    if (entry.tenant) entry.tenant->in_hand--;
}

static bool accept(struct entry entry, size_t alignment, enum how how)
{
    if (!entry.start) return false;
    if ((uintptr_t)entry.start % alignment) fail("damage: %p is misaligned", entry.start);
    if (how == ZEROED) verify(entry);
    entry.tenant = tenant_of(entry.start);
    record(entry);
    return true;
}

static size_t alignment_for(enum how how)
{
    return how == ALIGNED ? (size_t)32 << random_below(18) : 16;
}

bool ledger_allocate(size_t size, enum how how)
{
    size_t alignment = alignment_for(how);
    char *start = how == PLAIN    ? weir_malloc(size)
                  : how == ZEROED ? weir_calloc(1, size)
                                  : weir_aligned_alloc(alignment, size);
    return accept((struct entry){.start = start, .size = size}, alignment, how);
}

bool ledger_allocate_in(weir_heap *heap, size_t size, enum how how)
{
    size_t alignment = alignment_for(how);
    char *start = how == PLAIN    ? weir_heap_malloc(heap, size)
                  : how == ZEROED ? weir_heap_calloc(heap, 1, size)
                                  : weir_heap_aligned_alloc(heap, alignment, size);
    if (start && weir_heap_of(start) != heap) fail("damage: %p is in the wrong heap", start);
    return accept((struct entry){.start = start, .size = size}, alignment, how);
}

bool ledger_resize_one(size_t size)
{
    if (count == 0) return ledger_allocate(size, PLAIN);
    struct entry old = withdraw();
    if (weir_usable_size(old.start) < old.size) fail("damage: %p has shrunk", old.start);
    char *start = weir_realloc(old.start, size);
    struct entry entry = start ? (struct entry){start, size, 0, old.tenant} : old;
    if (!has_stamp(entry.start, old.stamp) ||
        (entry.size >= old.size && !has_stamp(entry.start + old.size - sizeof stamps, old.stamp)))
        fail("damage: resizing %p lost its contents", old.start);
    struct tenant *found = tenant_of(entry.start);
    if (found != old.tenant && (found || old.tenant->is_open))
        fail("damage: resizing %p took it to another heap", old.start);
    record(entry);
    put_down(old);
    return start != NULL;
}

void ledger_move_one(void)
{
    if (count == 0) return;
    struct entry old = withdraw(), copy = old;
    copy.start = weir_defrag_copy(old.start);
    if (copy.start) {
        struct tenant *found = tenant_of(copy.start);
        if (found != old.tenant && (found || old.tenant->is_open))
            fail("damage: the copy of %p is in another heap", old.start);
        verify(copy);
        record(copy);
    }
    verify(old);
    if (copy.start && one_in(2))
        weir_free(old.start);
    else
        record(old);
    put_down(old);
}

bool ledger_free_one(void)
{
    if (count == 0) return false;
    struct entry entry = withdraw();
    weir_free(entry.start);
    put_down(entry);
    return true;
}

void ledger_forget(const struct tenant *tenant)
{
    for (size_t left = count; left > 0; left--) {
        if (entries[left - 1].tenant != tenant) continue;
        verify(entries[left - 1]);
        entries[left - 1] = entries[--count];
    }
}

size_t ledger_count(void)
{
    return count;
}

void ledger_verify(void)
{
    for (size_t i = 0; i < count; i++) verify(entries[i]);
}
