#include "unwind/frame_cache.h"

#include "platform/hash.h"

enum { ENTRIES = 4096, TAG_BITS = 26, SIZE_BITS = 15, SLOT_BITS = 11 };

/* A slot counts words below the frame's address, or is one of these. */
enum { SLOT_UNCHANGED = 0, SLOT_UNKNOWN = (1 << SLOT_BITS) - 1 };

union entry {
    uint64_t word;
    struct {
        uint64_t tag : TAG_BITS; /* never 0 */
        uint64_t from_frame_pointer : 1;
        uint64_t words : SIZE_BITS; /* from that register to the frame's address */
        uint64_t frame_pointer_slot : SLOT_BITS;
        uint64_t return_slot : SLOT_BITS;
    };
};
_Static_assert(sizeof(union entry) == sizeof(shared_word), "an entry is read in one load");

static shared_word entries[ENTRIES];

/* The index's place and size tell a library from one that had its addresses before. If two keys are
 * ever confused, the cost is a wrong stack: the unwinder trusts no address. */
static uint64_t hash_of(const struct cfi_index *index, uintptr_t address)
{
    return scramble(address ^ scramble((uintptr_t)index ^ (uint64_t)index->count << 40));
}

static uint64_t tag_of(uint64_t hash)
{
    return max_size(hash >> (64 - TAG_BITS), 1);
}

static struct rule rule_of(unsigned slot)
{
    if (slot == SLOT_UNCHANGED) return (struct rule){.kind = RULE_UNCHANGED};
    if (slot == SLOT_UNKNOWN) return (struct rule){.kind = RULE_UNKNOWN};
    return (struct rule){RULE_STORED, FRAME_ADDRESS, -(int)slot};
}

static unsigned slot_of(struct rule rule)
{
    return rule.kind == RULE_UNKNOWN ? SLOT_UNKNOWN : (unsigned)-rule.words;
}

static struct plain_frame unpack(union entry entry)
{
    uint8_t base = entry.from_frame_pointer ? FRAME_POINTER : STACK_POINTER;
    return (struct plain_frame){{RULE_VALUE, base, (int)entry.words},
                                rule_of(entry.frame_pointer_slot),
                                rule_of(entry.return_slot)};
}

bool wr_frame_cache_get(const struct cfi_index *index, uintptr_t address, struct plain_frame *frame)
{
    uint64_t hash = hash_of(index, address);
    union entry entry = {shared_load(&entries[hash % ENTRIES], relaxed)};
    *frame = unpack(entry);
    return entry.tag == tag_of(hash);
}

static bool is_same(struct rule one, struct rule other)
{
    return one.kind == other.kind && one.base == other.base && one.words == other.words;
}

void wr_frame_cache_put(const struct cfi_index *index, uintptr_t address,
                        const struct frame_layout *layout)
{
    const struct rules *rules = &layout->rules;
    uint64_t hash = hash_of(index, address);
    union entry entry = {.tag = tag_of(hash),
                         .from_frame_pointer = rules->frame_address.base == FRAME_POINTER,
                         .words = (unsigned)rules->frame_address.words,
                         .frame_pointer_slot = slot_of(rules->registers[FRAME_POINTER]),
                         .return_slot = slot_of(rules->registers[RETURN_ADDRESS])};
    /* A frame is plain if packing it loses nothing. */
    struct plain_frame packed = unpack(entry);
    if (!layout->is_signal_frame && rules->registers[STACK_POINTER].kind == RULE_UNCHANGED &&
        is_same(packed.frame_address, rules->frame_address) &&
        is_same(packed.frame_pointer, rules->registers[FRAME_POINTER]) &&
        is_same(packed.return_address, rules->registers[RETURN_ADDRESS]))
        shared_store(&entries[hash % ENTRIES], entry.word, relaxed);
}
