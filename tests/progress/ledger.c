#include "progress/ledger.h"

#include "progress/scheduler.h"

#include <string.h>

enum { MAX_BLOCKS = 2048 };

/* The first and the last eight bytes hold the stamp. More would only cost page faults. */
struct entry {
    char *start;
    size_t size;
    uint64_t stamp;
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
    return entry;
}

bool ledger_allocate(size_t size, enum how how)
{
    size_t alignment = how == ALIGNED ? (size_t)32 << random_below(18) : 16;
    struct entry entry = {.size = size};
    entry.start = how == PLAIN    ? weir_malloc(size)
                  : how == ZEROED ? weir_calloc(1, size)
                                  : weir_aligned_alloc(alignment, size);
    if (!entry.start) return false;
    if ((uintptr_t)entry.start % alignment) fail("damage: %p is misaligned", entry.start);
    if (how == ZEROED) verify(entry);
    record(entry);
    return true;
}

bool ledger_resize_one(size_t size)
{
    if (count == 0) return ledger_allocate(size, PLAIN);
    struct entry old = withdraw();
    if (weir_usable_size(old.start) < old.size) fail("damage: %p has shrunk", old.start);
    char *start = weir_realloc(old.start, size);
    struct entry entry = start ? (struct entry){start, size, 0} : old;
    if (!has_stamp(entry.start, old.stamp) ||
        (entry.size >= old.size && !has_stamp(entry.start + old.size - sizeof stamps, old.stamp)))
        fail("damage: resizing %p lost its contents", old.start);
    record(entry);
    return start != NULL;
}

bool ledger_free_one(void)
{
    if (count == 0) return false;
    weir_free(withdraw().start);
    return true;
}

size_t ledger_count(void)
{
    return count;
}

void ledger_verify(void)
{
    for (size_t i = 0; i < count; i++) verify(entries[i]);
}
