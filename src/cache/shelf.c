#include "cache/shelf.h"

#include "cache/countdown.h"
#include "config/options.h"
#include "page/account.h"
#include "platform/memory.h"
#include "span/named_spans.h"
#include "span/supply.h"

#include <string.h>

/* The most that a shelf holds, though it may always hold one block. The other slots are the first,
 * and those for what wr_span_take() gives beyond what was wanted. */
enum { MAX_SHELF_BLOCKS = TUNED(SHELF_SLOTS - MAX_LINE_GROUP, 4) };
#define MAX_SHELF_BYTES (64 * KIB)

#define SHELVES_PER_PAGE (SHELF_PAGE_BYTES / sizeof(struct shelf))

THREAD_LOCAL uint64_t wr_current_heap;

/* ---- The current heap ---- */

THREAD_LOCAL int64_t wr_countdown;
THREAD_LOCAL struct cache *wr_chosen_cache = &wr_no_cache;
_Static_assert(CLOSED_CACHE_BYTES <= TWIN_BYTES, "a twin has all that the fast paths read");

/* wr_no_cache would always do, but all threads would then mark one line. */
void wr_shelves_direct_malloc(void)
{
    struct cache *own;
    /* A second turn follows a signal handler that has got the thread its cache. */
    do {
        SIGNAL_FENCE();
        struct cache *cache = own = wr_thread_cache;
        if (option(OPTION_GUARD) && own != &wr_no_cache) cache = closed_twin(own);
        wr_chosen_cache = cache;
        if (wr_current_heap) {
            struct shelf *shelves = shelves_of(own);
            cache = shelves ? (struct cache *)(shelves + SHELF_COUNT) : &wr_no_cache;
        }
        wr_malloc_cache = cache;
        SIGNAL_FENCE();
    } while (own != wr_thread_cache);
}

uint64_t wr_shelves_set_current(uint64_t handle)
{
    uint64_t before = wr_current_heap;
    wr_current_heap = handle;
    wr_shelves_direct_malloc();
    return before;
}

/* ---- Emptying ---- */

static size_t count_on(const struct shelf *shelf)
{
    return shared_load(&shelf->count, relaxed);
}

static uint32_t key_on(const struct shelf *shelf)
{
    return (uint32_t)shared_load(&shelf->key, relaxed);
}

static void return_blocks(uint32_t key, void *const *blocks, size_t count)
{
    struct named *heap = named_at(key);
    if (wr_named_visit(handle_in(heap, named_state(heap)))) {
        wr_named_return(heap, class_of_key(key), blocks, count);
        wr_named_leave(heap);
    } else if (phase_in(named_state(heap)) == NAMED_DISSOLVED) {
        wr_span_return(class_of_key(key), blocks, count);
    }
}

static size_t empty(struct shelf *shelf)
{
    uint32_t key = key_on(shelf);
    size_t count = count_on(shelf);
    shared_store(&shelf->key, 0, relaxed);
    shared_store(&shelf->count, 0, relaxed);
    shelf->capacity = 0;
    if (count > 0) return_blocks(key, shelf->slots + 1, count);
    wr_deed_unrefer(named_at(key));
    return count;
}

static bool is_of_heap(uint32_t found, uint32_t key)
{
    return found - key < CLASS_COUNT;
}

size_t wr_shelves_empty(struct cache *cache, uint32_t key)
{
    size_t blocks = 0;
    struct shelf *shelves = shelves_of(cache);
    for (uint64_t pages = cache->shelf_pages; pages; pages &= pages - 1) {
        struct shelf *first = shelves + lowest_bit(pages) * SHELVES_PER_PAGE;
        for (struct shelf *shelf = first; shelf < first + SHELVES_PER_PAGE; shelf++)
            if (key_on(shelf) && (!key || is_of_heap(key_on(shelf), key))) blocks += empty(shelf);
    }
    return blocks;
}

void wr_shelves_purge(struct cache *cache)
{
    if (!cache->shelf_pages ||
        (SHELVES_BYTES >= wr_os_page_size() && !wr_os_purge(shelves_of(cache), SHELVES_BYTES)))
        return;
    wr_account_records_freed(count_bits(cache->shelf_pages) * SHELF_PAGE_BYTES);
    cache->shelf_pages = 0;
}

size_t wr_shelves_bytes(const struct cache *cache, uint32_t key)
{
    size_t bytes = 0;
    const struct shelf *shelves = shelves_of(cache);
    for (size_t i = 0; shelves && i < SHELF_COUNT; i++) {
        uint32_t found = key_on(&shelves[i]);
        if (is_of_heap(found, key)) bytes += count_on(&shelves[i]) * wr_classes[found - key].bytes;
    }
    return bytes;
}

/* ---- Allocating and freeing ---- */

static bool prepare_shelf(struct cache *cache, size_t index)
{
    uint64_t page = bit_range(index / SHELVES_PER_PAGE, 1);
    if (cache->shelf_pages & page) return true;
    if (!wr_os_map_records_once(&cache->shelves, SHELVES_BYTES + CLOSED_CACHE_BYTES) ||
        !wr_account_records(SHELF_PAGE_BYTES))
        return false;
    cache->shelf_pages |= page;
    wr_shelves_direct_malloc();
    return true;
}

/* NULL if there is none to be had. */
static struct shelf *shelf_for(struct cache *cache, struct named *heap, unsigned size_class)
{
    uint32_t key = key_of(heap) + size_class;
    if (!cache || !prepare_shelf(cache, key % SHELF_COUNT)) return NULL;
    struct shelf *shelf = &shelves_of(cache)[key % SHELF_COUNT];
    if (key_on(shelf) == key) return shelf;
    if (key_on(shelf)) empty(shelf);
    wr_named_refer(heap);
    shared_store(&shelf->key, key, relaxed);
    return shelf;
}

/* A shelf starts small, so that keys that keep turning each other out move few blocks. Says
 * how many to move: all that fit after two misses of a kind, else half. */
static size_t note_miss(struct shelf *shelf, unsigned size_class, bool ran_full)
{
    size_t most = clamp_size(MAX_SHELF_BYTES / wr_classes[size_class].bytes, 1, MAX_SHELF_BLOCKS);
    shelf->capacity = clamp_size(2 * shelf->capacity, 1, most);
    bool repeats = shelf->ran_full == ran_full;
    shelf->ran_full = ran_full;
    return repeats ? shelf->capacity : (shelf->capacity + 1) / 2;
}

static void *take_one(struct named *heap, unsigned size_class, bool *zero)
{
    void *blocks[MAX_LINE_GROUP];
    size_t count = wr_named_take(heap, size_class, 1, blocks, zero);
    if (count == 0) return NULL;
    wr_named_return(heap, size_class, blocks + 1, count - 1);
    return blocks[0];
}

void *wr_shelf_alloc(struct cache *cache, struct named *heap, unsigned size_class, bool *zero)
{
    bool ignored;
    if (zero) *zero = false;
    struct shelf *shelf = shelf_for(cache, heap, size_class);
    if (!shelf) return take_one(heap, size_class, zero ? zero : &ignored);
    void **blocks = shelf->slots + 1;
    size_t count = count_on(shelf);
    if (count == 0) {
        size_t want = note_miss(shelf, size_class, false);
        /* Once a block is on the shelf, nobody knows any more that it is zero. */
        count = wr_named_take(heap, size_class, zero ? 1 : want, blocks, zero ? zero : &ignored);
        if (count == 0) return NULL;
        reverse_blocks(blocks, count);
    }
    shared_store(&shelf->count, count - 1, relaxed);
    return blocks[count - 1];
}

const char *wr_shelf_free(struct cache *cache, struct named *heap, unsigned size_class, void *block)
{
    const char *objection = wr_span_objection(size_class, block);
    if (objection) return objection;
    struct shelf *shelf = shelf_for(cache, heap, size_class);
    if (!shelf) {
        wr_named_return(heap, size_class, &block, 1);
        return NULL;
    }
    void **blocks = shelf->slots + 1;
    size_t count = count_on(shelf);
    if (shelf->slots[count] == block) return wr_already_free;
    size_t moved = count >= shelf->capacity ? note_miss(shelf, size_class, true) : 0;
    if (count >= shelf->capacity) {
        size_t sent = count - shelf->capacity + moved;
        count -= sent;
        shared_store(&shelf->count, count, relaxed);
        wr_named_return(heap, size_class, blocks, sent);
        memmove(blocks, blocks + sent, count * sizeof *blocks);
    }
    blocks[count] = block;
    shared_store(&shelf->count, count + 1, relaxed);
    return NULL;
}
