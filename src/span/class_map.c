#include "span/class_map.h"

#include "platform/memory.h"

/* The first window has as much room above the first mapping as below, since some systems map
 * upwards. The widest is for the largest heap, and its table starts as far below. */
#define FIRST_WINDOW_BYTES ((uintptr_t)1 << TUNED(34, 26))
#define MAX_WINDOW_BYTES ((uintptr_t)1 << TUNED(43, 28))

/* The program's own reservations can spread a small heap far. Up to this size the table follows
 * anyway, and beyond it only by 128 KiB for each region. */
#define ASSURED_TABLE_BYTES (8 * MIB)
#define TABLE_BYTES_PER_REGION (128 * KIB)

enum { BLOCK_ALIGNMENT = 16 };
#define OUTSIDE(window_bytes) (~((window_bytes)-1) | (BLOCK_ALIGNMENT - 1))

struct class_map wr_class_map = {.top = {NOT_PLACED}, .outside = {OUTSIDE(FIRST_WINDOW_BYTES)}};

static uintptr_t window_bytes(uint64_t outside)
{
    return -round_down(outside, BLOCK_ALIGNMENT);
}

static size_t table_bytes(uintptr_t window)
{
    return round_up((window >> TILE_SHIFT) * sizeof(struct class_entry), TILE_BYTES);
}

size_t wr_class_map_bytes(void)
{
    return table_bytes(window_bytes(shared_load(&wr_class_map.outside, relaxed)));
}

static bool map_table_at(char *start, size_t bytes)
{
    if (wr_os_map_at(start, bytes)) return false;
    /* Where huge pages are always on, one written byte would otherwise cost 2 MiB. */
    wr_os_advise_huge(start, bytes, false);
    return true;
}

/* Racing threads may each set one of the two words: the table is blank until both are. */
bool wr_class_map_place(void)
{
    size_t bytes = table_bytes(FIRST_WINDOW_BYTES);
    char *table = wr_os_map_records(bytes);
    if (!table) return false;
    uintptr_t near = round_down((uintptr_t)table, TILE_BYTES);
    if (near > 2 * MAX_WINDOW_BYTES && map_table_at((char *)(near - MAX_WINDOW_BYTES), bytes)) {
        wr_os_unmap(table, bytes);
        table = (char *)(near - MAX_WINDOW_BYTES);
    }
    wr_os_install_records(&wr_class_map.classes, table, bytes);

    /* NULL is never in the window: free() may be given it by a thread that sees no table yet. */
    uintptr_t top = max_size(near + FIRST_WINDOW_BYTES / 2, FIRST_WINDOW_BYTES + TILE_BYTES);
    uint64_t not_placed = NOT_PLACED;
    /* Release: publishes the table to the acquire in class_map_prepare(). A loser has the table. */
    shared_cas(&wr_class_map.top, &not_placed, top - BLOCK_ALIGNMENT, release);
    return true;
}

/* Doubles the window. The kernel grants the table's next part to one thread, and only that thread
 * stores. If it stops, the window stays as it is. */
static bool widen(uintptr_t window)
{
    size_t have = table_bytes(window), want = table_bytes(2 * window);
    if (2 * window > min_size(MAX_WINDOW_BYTES, shared_load(&wr_class_map.top, relaxed)) ||
        want > ASSURED_TABLE_BYTES + region_count() * TABLE_BYTES_PER_REGION)
        return false;
    char *table = (char *)shared_load(&wr_class_map.classes, relaxed);
    if (want > have && !map_table_at(table + have, want - have)) return false;
    uint64_t outside = OUTSIDE(window);
    return shared_cas(&wr_class_map.outside, &outside, OUTSIDE(2 * window), relaxed);
}

/* A span that was made outside the window stays at 0 for as long as it lives. */
void wr_class_map_set(const void *start, size_t tiles, unsigned size_class)
{
    if (!class_map_prepare()) return;
    uintptr_t offset = shared_load(&wr_class_map.top, relaxed) - (uintptr_t)start, window;
    /* Each turn doubles the window, so there are few. */
    do {
        window = window_bytes(shared_load(&wr_class_map.outside, relaxed));
    } while (size_class && offset >= window && offset < MAX_WINDOW_BYTES && widen(window));

    for (const char *tile = start; tiles--; tile += TILE_BYTES, offset -= TILE_BYTES)
        if (offset < window) byte_store(&class_entry_of(tile)->size_class, (uint8_t)size_class);
}

void wr_class_map_set_tag(const void *start, uint8_t home_tag)
{
    size_t size_class;
    if (class_map_get(start, &size_class)) byte_store(&class_entry_of(start)->home_tag, home_tag);
}
