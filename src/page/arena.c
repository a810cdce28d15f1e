#include "page/arena.h"

#include "page/account.h"
#include "platform/memory.h"

/* A whole number of pages of any size. */
#define CHUNK_BYTES (64 * KIB)

struct chunk {
    shared_word taken; /* bytes of `room`; it overshoots once the chunk is full */
    OWN_LINE char room[];
};

static shared_word current_chunk;
shared_word wr_arena_chunks;

static void *map_chunk(void)
{
    if (!wr_account_records(CHUNK_BYTES)) return NULL;
    void *chunk = wr_os_map_records(CHUNK_BYTES);
    if (!chunk) wr_account_records_freed(CHUNK_BYTES);
    return chunk;
}

void *wr_arena_take(size_t bytes)
{
    bytes = round_up(bytes, WEIR_DESTRUCTIVE_INTERFERENCE_SIZE);
    /* Acquire: here and in the failed CAS, sees the mapping that the CAS below released. */
    uint64_t current = shared_load(&current_chunk, acquire);
    /* Each further round follows the arrival of a new chunk. ABA: a chunk that was once current is
     * never unmapped. */
    for (;;) {
        struct chunk *chunk = (struct chunk *)current;
        if (chunk) {
            uint64_t offset = shared_add(&chunk->taken, bytes, relaxed);
            if (offset + bytes <= CHUNK_BYTES - sizeof *chunk) return chunk->room + offset;
        }
        void *fresh = map_chunk();
        if (!fresh) return NULL;
        if (shared_cas(&current_chunk, &current, (uintptr_t)fresh, acq_rel)) {
            current = (uintptr_t)fresh;
            shared_add(&wr_arena_chunks, 1, relaxed);
        } else {
            wr_os_unmap(fresh, CHUNK_BYTES);
            wr_account_records_freed(CHUNK_BYTES);
        }
    }
}

size_t wr_arena_bytes(void)
{
    return shared_load(&wr_arena_chunks, relaxed) * CHUNK_BYTES;
}
