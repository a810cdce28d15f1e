#include "span/size_class.h"

#include "page/region.h"

/* A batch is large enough to make its CAS cheap, and small enough to stay in the L2 cache. */
#define BATCH_BYTES (128 * KIB)

#define AT_MOST(value, most) ((value) < (most) ? (value) : (most))
#define BYTES(c) ((c) <= 8 ? (size_t)(c)*16 : (size_t)(9 + ((c)-1) % 8) << (3 + ((c)-1) / 8))

/* A span has the fewest tiles that leave at most 1/32 unused. Every class divides 15 tiles or
 * fewer exactly. */
#define FITS(c, tiles) ((tiles)*TILE_BYTES % BYTES(c) * 32 <= (tiles)*TILE_BYTES) ? (tiles)
#define TILES(c)   \
    (FITS(c, 1)    \
     : FITS(c, 2)  \
     : FITS(c, 3)  \
     : FITS(c, 4)  \
     : FITS(c, 5)  \
     : FITS(c, 6)  \
     : FITS(c, 7)  \
     : FITS(c, 8)  \
     : FITS(c, 9)  \
     : FITS(c, 10) \
     : FITS(c, 11) \
     : FITS(c, 12) \
     : FITS(c, 13) \
     : FITS(c, 14) : 15)

#define LOWEST_POWER(c) (BYTES(c) & -BYTES(c))

#define CLASS(c)                                                                               \
    {                                                                                          \
        .reciprocal = ((uint64_t)1 << RECIPROCAL_SHIFT) / BYTES(c) + 1, .bytes = BYTES(c),     \
        .span_blocks =                                                                         \
            AT_MOST(TILES(c) * TILE_BYTES / BYTES(c), TUNED(UINT16_MAX, (c) == 1 ? 384 : 24)), \
        .span_tiles = TILES(c),                                                                \
        .line_group = (WEIR_DESTRUCTIVE_INTERFERENCE_SIZE - 1) / LOWEST_POWER(c) + 1,          \
        .batch = AT_MOST((BATCH_BYTES - 1) / BYTES(c) + 1, MAX_BATCH),                         \
    }
#define EIGHT_FROM(c)                                                                         \
    CLASS(c), CLASS((c) + 1), CLASS((c) + 2), CLASS((c) + 3), CLASS((c) + 4), CLASS((c) + 5), \
        CLASS((c) + 6), CLASS((c) + 7)

const struct size_class wr_classes[CLASS_COUNT] = {
    {0},
    EIGHT_FROM(1),
    EIGHT_FROM(9),
    EIGHT_FROM(17),
    EIGHT_FROM(25),
    EIGHT_FROM(33),
    EIGHT_FROM(41),
    EIGHT_FROM(49),
    EIGHT_FROM(57),
    EIGHT_FROM(65),
    EIGHT_FROM(73),
    EIGHT_FROM(81),
    EIGHT_FROM(89),
    EIGHT_FROM(97),
};

_Static_assert(BYTES(LAST_CLASS) == MAX_CLASS_BYTES, "the classes end where large blocks begin");
_Static_assert((int)KIND_COUNT == (int)REGION_HINT_SETS,
               "a region has a set of hints for each kind");
_Static_assert(TILE_BYTES / 16 <= (size_t)TILE_BITMAP_WORDS * 64, "a bit for each smallest block");
_Static_assert(BYTES(LAST_HOMED_CLASS) == MAX_HOMED_BYTES && TILES(LAST_HOMED_CLASS) == 1 &&
                   BYTES(LAST_HOMED_CLASS + 1) % WEIR_DESTRUCTIVE_INTERFERENCE_SIZE == 0,
               "homes cover the classes that share cache lines, in spans of one tile");
