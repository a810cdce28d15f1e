/* mallocx() and its kin. weir chooses the cache itself, so the flags for that are ignored. */
#include "api/controls.h"
#include "heap/companion.h"
#include "jemalloc/arenas.h"
#include "jemalloc/interface.h"

#include <errno.h>
#include <string.h>

/* What every block has. */
enum { PLAIN_ALIGNMENT = 16 };

/* weir rounds no block to a larger unit than this. */
#define MAX_PADDING (2 * MIB)

/* The shortest of these are two jumps, which should not straddle a line. */
#define ENTRY __attribute__((aligned(32)))

static size_t alignment_of(int flags)
{
    return (size_t)1 << (flags & FLAGS_LOG_ALIGNMENT);
}

static bool is_aligned(const void *block, size_t alignment)
{
    return ((uintptr_t)block & (alignment - 1)) == 0;
}

/* The usable size of a new block, or 0 if there can be none. A size that is padded like this gets
 * the same room whether it is aligned or not, which is what lets nallocx() predict it. */
static size_t real_size(size_t size, size_t alignment)
{
    size = max_size(size, 1);
    if (alignment <= PLAIN_ALIGNMENT) return weir_rounded_size(size);
    if (!weir_rounded_size(max_size(size, alignment))) return 0;
    return weir_rounded_size(round_up(size, min_size(alignment, MAX_PADDING)));
}

static void *refuse(void)
{
    errno = ENOMEM;
    return NULL;
}

/* Where a block is to come from: a heap that was asked for, or else the thread's current one. */
struct source {
    bool is_chosen;
    weir_heap *heap;
};

static void *take_aligned(struct source source, size_t alignment, size_t size)
{
    return source.is_chosen ? weir_heap_aligned_alloc(source.heap, alignment, size)
                            : weir_aligned_alloc(alignment, size);
}

/* calloc leaves fresh pages untouched, and a padded size mostly comes aligned anyway. */
static void *take_zeroed(struct source source, size_t alignment, size_t size)
{
    void *block = source.is_chosen ? weir_heap_calloc(source.heap, 1, size) : weir_calloc(1, size);
    if (is_aligned(block, alignment)) return block;
    weir_free(block);
    block = take_aligned(source, alignment, size);
    return block ? memset(block, 0, size) : NULL;
}

/* The whole of a zeroed block is zero, since growth clears only what lies beyond its real size. */
static void *take(struct source source, size_t size, int flags)
{
    size_t alignment = alignment_of(flags), real = real_size(size, alignment);
    if (!real) return refuse();
    return flags & FLAGS_ZERO ? take_zeroed(source, alignment, real)
                              : take_aligned(source, alignment, real);
}

static NOINLINE void *mallocx_with_flags(size_t size, int flags)
{
    unsigned arena_field = (unsigned)flags >> FLAGS_ARENA_SHIFT;
    weir_heap *heap = NULL;
    if (arena_field && !wr_arena_heap(arena_field - 1, &heap)) return refuse();
    if (arena_field && !(flags & (FLAGS_LOG_ALIGNMENT | FLAGS_ZERO)))
        return weir_heap_malloc(heap, size);
    return take((struct source){arena_field != 0, heap}, size, flags);
}

ENTRY void *mallocx(size_t size, int flags)
{
    return likely(!(flags & ~FLAGS_CACHE)) ? weir_malloc(size) : mallocx_with_flags(size, flags);
}

/* For what realloc cannot do: keep an alignment, or leave a large zeroed tail untouched. */
static void *move(void *old, size_t old_size, size_t real, int flags)
{
    bool fits = real <= old_size && is_aligned(old, alignment_of(flags));
    if (fits && real > old_size / 2) return old;
    void *block = take((struct source){true, weir_heap_of(old)}, real, flags);
    if (!block) return fits ? old : NULL;
    memcpy(block, old, min_size(old_size, real));
    weir_free(old);
    return block;
}

/* Returns the new real size. */
static size_t zero_growth(char *block, size_t old_size)
{
    /* A fortified memset must not take the size that was asked for as the bound. */
    HIDE_VALUE(block);
    size_t size = weir_usable_size(block);
    if (size > old_size) memset(block + old_size, 0, size - old_size);
    return size;
}

/* A block stays in its arena, whichever one the flags name. */
void *rallocx(void *old, size_t size, int flags)
{
    size_t real = real_size(size, alignment_of(flags));
    if (!real) return refuse();
    bool needs_alignment = alignment_of(flags) > PLAIN_ALIGNMENT;
    if (!needs_alignment && !(flags & FLAGS_ZERO)) return weir_realloc(old, real);

    size_t old_size = weir_usable_size(old);
    if (needs_alignment || real / 2 > old_size) return move(old, old_size, real, flags);
    void *block = weir_realloc(old, real);
    if (block) zero_growth(block, old_size);
    return block;
}

/* The answer is the real size, which tells the caller whether the block has the room. */
size_t xallocx(void *block, size_t size, size_t extra, int flags)
{
    const struct controls *weir = weir_private_controls(COMPANION_VERSION);
    size_t old_size = weir_usable_size(block), most = size + min_size(extra, SIZE_MAX - size);
    if (!weir || (!weir->resize_in_place(block, most) &&
                  (size <= old_size || size == most || !weir->resize_in_place(block, size))))
        return old_size;
    return flags & FLAGS_ZERO ? zero_growth(block, old_size) : weir_usable_size(block);
}

ENTRY size_t sallocx(const void *block, int flags)
{
    (void)flags;
    return weir_usable_size(block);
}

ENTRY void dallocx(void *block, int flags)
{
    (void)flags;
    weir_free(block);
}

/* Not weir_free_sized(): `size` may be anything from the size asked for to the real one. */
ENTRY void sdallocx(void *block, size_t size, int flags)
{
    (void)size, (void)flags;
    weir_free(block);
}

size_t nallocx(size_t size, int flags)
{
    return real_size(size, alignment_of(flags));
}
