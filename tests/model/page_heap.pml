/* The page heap: src/page/claim.c, bounds.c, search.c, addresses.c, page_heap.c, purge.c, and the
 * account.
 *
 * One region's records, with two granules of two tiles. Each granule may be unmapped and mapped
 * again, and the region moved once both are vacant. Where the code would add a second region, the
 * model gives up. The tree of free tiles has one node above the region's own.
 *
 * No tile is handed out twice, purged or unmapped in use, or clean without being zero. No address
 * is mapped twice, or advised when it is not the heap's. The account never understates. At the end
 * each tile is in use, free or vacant, the account is exact, and no bound hides a run. */
#include "common.pml"

#define BUG_CLAIM_WITHOUT_CAS 1
#define BUG_LOST_CLAIM_NOT_UNDONE 2
#define BUG_UNCLAIM_BEFORE_PURGE 3
#define BUG_NO_SECOND_SCAN 4
#define BUG_UNDO_NOT_ANNOUNCED 5
#define BUG_LOWERED_WITHOUT_CAS 6
#define BUG_WAIT_FOR_NEXT_GRANULE 7
#define BUG_PARENT_NOT_RAISED 8
#define BUG_VACANT_TAKEN_WITHOUT_CAS 9
#define BUG_VACATED_BEFORE_UNMAPPING 10
#define BUG_PINS_IGNORED 11
#define BUG_LOST_OPENING_NOT_VACATED 12
#define BUG_MOVED_WITH_ONE_GRANULE 13

#define REGION_TILES 4
#define MAX_DEFEATS 2
#define NO_RUN 255
#define ANY_FREE 0
#define ONLY_DIRTY 1
#define PARENT 2 /* of the ANY_FREE node */
#define ALL 15

/* A thread has one tag at a time, so its number serves as the generation. */
#define UNKNOWN 255
#define TAG (100 + _pid)

/* A granule's word has its tiles' free bits where they are in the region, and their dirty bits four
 * places higher. */
#define CHOSEN(w) ((w) >> (4 * choice) & 15)
#define GRANULE(g) (3 << (2 * (g)))
#define RUN(first, count) ((BIT(count) - 1) << (first))
#define FITS(bits, first, count) (((bits) & RUN(first, count)) == RUN(first, count))
#define LOWEST(bits, count) \
    (FITS(bits, 0, count) -> 0 : (FITS(bits, 1, count) -> 1 : \
    (FITS(bits, 2, count) -> 2 : (FITS(bits, 3, count) -> 3 : NO_RUN))))

byte granules[2];
byte bounds[3];
byte vacant, shown; /* `vacant` and `mapped`, with a bit for each tile */
byte pins, openings;
byte held;

byte in_use;               /* ghost: the program's tiles */
byte blocks[REGION_TILES]; /* ghost: at each first tile, a run that nobody has begun to free */
byte mapped, written;      /* ghost */

/* ---- bounds.c ---- */

inline raise_node(which)
{
    if
    :: bounds[which] != UNKNOWN -> bounds[which] = UNKNOWN
    :: else
    fi
}

/* A tag whose CAS fails lowers nothing, which is as if the thread had not tried. */
inline tag_node(which)
{
    bounds[which] = TAG
}

inline lower_node(which, length)
{
    d_step {
        if
        :: bounds[which] == TAG || bug == BUG_LOWERED_WITHOUT_CAS -> bounds[which] = length
        :: else
        fi
    }
}

inline lower_to_children()
{
    tag_node(PARENT);
    word = (bounds[ANY_FREE] > REGION_TILES -> REGION_TILES : bounds[ANY_FREE]);
    lower_node(PARENT, word);
    word = 0
}

/* ---- claim.c ---- */

inline announce(any_dirty)
{
    raise_node(ANY_FREE);
    if
    :: bug != BUG_PARENT_NOT_RAISED -> raise_node(PARENT)
    :: else
    fi;
    if
    :: any_dirty -> raise_node(ONLY_DIRTY)
    :: else
    fi
}

inline put_bits(g, free_tiles, dirty_tiles)
{
    if
    :: (free_tiles) & GRANULE(g) ->
        d_step {
            assert(!(granules[g] & (free_tiles)) && !(in_use & (free_tiles) & GRANULE(g)));
            granules[g] = granules[g] + ((free_tiles) & GRANULE(g)) +
                          (((dirty_tiles) & GRANULE(g)) << 4)
        }
    :: else
    fi
}

inline take_bits(g)
{
    word = granules[g];
    claimed = false;
    do
    :: !claimed && (CHOSEN(word) & mask & GRANULE(g)) == (mask & GRANULE(g)) ->
        if
        :: bug == BUG_CLAIM_WITHOUT_CAS -> granules[g] = word & ~(mask * 17); claimed = true
        :: else -> cas(granules[g], word, word & ~(mask * 17), claimed)
        fi
    :: else ->
        if
        :: !claimed && g == 1 && (mask & GRANULE(0)) && bug == BUG_WAIT_FOR_NEXT_GRANULE ->
            word = granules[g]
        :: else -> break
        fi
    od;
    atomic { dirty = (claimed -> dirty | (word >> 4 & mask) : dirty); word = 0 }
}

inline undo(claimed_tiles)
{
    put_bits(0, claimed_tiles, dirty);
    put_bits(1, claimed_tiles, dirty);
    if
    :: bug != BUG_UNDO_NOT_ANNOUNCED -> announce(dirty)
    :: else
    fi
}

/* Of the tiles in `mask`. Sets `claimed`, and `dirty` to those that were. */
inline claim()
{
    dirty = 0;
    claimed = true;
    if
    :: mask & GRANULE(0) -> take_bits(0)
    :: else
    fi;
    if
    :: claimed && (mask & GRANULE(1)) ->
        take_bits(1);
        if
        :: !claimed && (mask & GRANULE(0)) && bug != BUG_LOST_CLAIM_NOT_UNDONE ->
            undo(mask & GRANULE(0))
        :: else
        fi
    :: else
    fi
}

inline unclaim(free_tiles, are_dirty)
{
    put_bits(0, free_tiles, are_dirty * free_tiles);
    put_bits(1, free_tiles, are_dirty * free_tiles);
    announce(are_dirty)
}

/* ---- search.c ---- */

inline lowest_run()
{
    word = granules[0];
    if
    :: LOWEST(CHOSEN(word), count) == NO_RUN -> word = word | granules[1]
    :: else
    fi;
    d_step { first = LOWEST(CHOSEN(word), count); word = 0 }
}

inline search_region()
{
    lowest_run();
    if
    :: first == NO_RUN ->
        tag_node(choice);
        if
        :: bug != BUG_NO_SECOND_SCAN -> lowest_run()
        :: else
        fi;
        if
        :: first == NO_RUN -> lower_node(choice, count - 1)
        :: else
        fi
    :: else
    fi
}

inline search_and_claim()
{
    if
    :: choice == ANY_FREE && bounds[PARENT] < count
    :: else ->
        if
        :: bounds[choice] >= count ->
            do
            :: !claimed && defeats < MAX_DEFEATS ->
                search_region();
                if
                :: first == NO_RUN -> break
                :: else ->
                    mask = RUN(first, count);
                    claim();
                    d_step { defeats++; mask = claimed * mask; dirty = claimed * dirty }
                fi
            :: else -> break
            od;
            defeats = 0
        :: else
        fi;
        if
        :: !claimed && choice == ANY_FREE -> lower_to_children()
        :: else
        fi
    fi
}

/* ---- addresses.c ---- */

/* Sets `claimed`, and `mask` to the tiles of the stretch. */
inline addresses_open()
{
    word = vacant;
    /* The whole region, to be moved, or else a hole in it. */
    mask = (word == ALL || count <= 2 -> word : 0);
    if
    :: mask && bug == BUG_VACANT_TAKEN_WITHOUT_CAS -> vacant = 0; claimed = true
    :: mask && bug != BUG_VACANT_TAKEN_WITHOUT_CAS -> cas(vacant, word, 0, claimed)
    :: else
    fi;
    word = 0;
    if
    :: claimed ->
        if
        :: d_step { /* win_opening() */
               claimed = (must_win || opened == openings); openings = openings + claimed
           }
        :: claimed = false /* the kernel refuses, or the hole is occupied */
        fi;
        if
        :: claimed ->
            if
            :: mask == ALL || bug == BUG_MOVED_WITH_ONE_GRANULE ->
                assert(mapped == 0); /* `base` changes */
                if
                :: mask == ALL && count <= 2 -> vacant = vacant | GRANULE(1); mask = GRANULE(0)
                :: skip
                fi
            :: else
            fi;
            d_step { assert(!(mapped & mask)); mapped = mapped | mask }
            shown = shown | mask
        :: !claimed && bug != BUG_LOST_OPENING_NOT_VACATED -> vacant = vacant | mask
        :: else
        fi
    :: else
    fi
}

/* Of the tiles in `mask`. Sets `claimed` if they are gone. */
inline addresses_close()
{
    shown = shown & ~mask;
    claimed = (pins == 0 || bug == BUG_PINS_IGNORED);
    if
    :: claimed ->
        if
        :: bug == BUG_VACATED_BEFORE_UNMAPPING -> vacant = vacant | mask
        :: else
        fi;
        d_step {
            assert((mapped & mask) == mask && !(in_use & mask));
            mapped = mapped & ~mask;
            written = written & ~mask
        }
        if
        :: bug != BUG_VACATED_BEFORE_UNMAPPING -> vacant = vacant | mask
        :: else
        fi
    :: else -> shown = shown | mask
    fi
}

/* huge_pages.c: advice for granules that the thread does not hold. */
inline advise()
{
    pins++;
    word = shown;
    assert((mapped & word) == word);
    pins--
}

/* ---- page_heap.c ---- */

inline claim_new_addresses()
{
    addresses_open();
    if
    :: claimed ->
        d_step {
            first = (mask & GRANULE(0) -> 0 : 2);
            word = mask & ~RUN(first, count); mask = RUN(first, count); dirty = 0
        }
        if
        :: word -> unclaim(word, false)
        :: else
        fi;
        word = 0
    :: else -> mask = 0
    fi
}

inline credit(count_of_tiles)
{
    d_step { held = held - count_of_tiles; assert(held >= COUNT_BITS(written)) }
}

/* huge_pages.c: a huge page brings the claim's free neighbours into memory. */
inline charge_neighbours(g)
{
    held = held + 2;
    d_step { /* wr_mark_dirty(), whose CAS depends on the value alone */
        word = granules[g] & ~(granules[g] >> 4) & 15;
        granules[g] = granules[g] | (word << 4)
    }
    raise_node(ONLY_DIRTY);
    credit((2 - COUNT_BITS(word)))
}

inline commit()
{
    if
    :: dirty != mask -> undo(mask) /* the limit refuses */
    :: held = held + COUNT_BITS(mask & ~dirty);
        if
        :: count == 1 && !dirty -> charge_neighbours(first / 2)
        :: skip
        fi;
        d_step {
            assert(!(in_use & mask) && (mapped & mask) == mask && !(written & mask & ~dirty));
            in_use = in_use | mask;
            written = written | mask;
            blocks[first] = mask;
            assert(held >= COUNT_BITS(written))
        }
    fi
}

/* The turn after a lost opening is the last here, and so must win. */
inline tiles_take()
{
    d_step { choice = ONLY_DIRTY; opened = openings }
    do
    :: search_and_claim();
        if
        :: claimed -> break
        :: !claimed && choice == ONLY_DIRTY -> choice = ANY_FREE
        :: else ->
            claim_new_addresses();
            if
            :: claimed || must_win || opened == openings -> break
            :: else -> d_step { must_win = true; opened = 0 }
            fi
        fi
    od;
    atomic { must_win = false; opened = 0 }
    if
    :: claimed -> commit()
    :: else
    fi
}

inline os_purge()
{
    d_step { assert(!(in_use & mask) && (mapped & mask) == mask); written = written & ~mask }
}

/* ---- purge.c ---- */

/* The run is any that looked dirty once: a purge's choice may be as stale as it likes. */
inline purge_run()
{
    choice = ONLY_DIRTY;
    claim();
    if
    :: claimed && bug == BUG_UNCLAIM_BEFORE_PURGE ->
        unclaim(mask, false); os_purge(); credit(COUNT_BITS(mask))
    :: claimed && bug != BUG_UNCLAIM_BEFORE_PURGE ->
        os_purge(); credit(COUNT_BITS(mask)); unclaim(mask, false)
    :: else
    fi
}

/* The stretch is any that looked unused once. Dirty tiles in it go too, as locked ones do. */
inline unmap_stretch()
{
    claim();
    if
    :: claimed ->
        addresses_close();
        if
        :: claimed -> credit(COUNT_BITS(dirty))
        :: else -> undo(mask)
        fi
    :: else
    fi
}

#define FREE(p) d_step { blocks[p] -> mask = blocks[p]; blocks[p] = 0; in_use = in_use & ~mask }

proctype thread(byte calls_left)
{
    byte count, first, mask, dirty, word, defeats, choice, opened;
    bool must_win, claimed;
    do
    :: calls_left > 0 ->
        if
        :: if
           :: count = 1 :: count = 2 :: count = 3
           fi;
           tiles_take()
        :: if
           :: FREE(0) :: FREE(1) :: FREE(2) :: FREE(3)
           fi;
           unclaim(mask, true)
        :: if
           :: mask = RUN(0, 1) :: mask = RUN(1, 2) :: mask = RUN(0, 2)
           fi;
           purge_run()
        :: if
           :: mask = GRANULE(1) :: mask = ALL
           fi;
           unmap_stretch()
        :: advise()
        fi;
        d_step {
            calls_left--; count = 0; first = 0; mask = 0; dirty = 0; word = 0; choice = ANY_FREE;
            claimed = false
        }
    :: else -> break
    od;
    finished++
}

#define BOUND_HOLDS(node, bits) \
    (bounds[node] >= REGION_TILES || LOWEST(bits, bounds[node] + 1) == NO_RUN)

init
{
    byte i, all;
    atomic {
        read_settings();
        if
        :: vacant = ALL
        :: vacant = GRANULE(1); granules[0] = 2; blocks[0] = 1; written = 1
        :: granules[0] = 2 + 32; granules[1] = 12 + 64; blocks[0] = 1; written = 7
        :: granules[0] = 3 + 48; granules[1] = 8; blocks[2] = 4; written = 7
        fi;
        mapped = ALL & ~vacant;
        shown = mapped;
        in_use = blocks[0] | blocks[2];
        held = COUNT_BITS(written);
        bounds[ANY_FREE] = (mapped -> UNKNOWN : 0);
        bounds[PARENT] = bounds[ANY_FREE];
        bounds[ONLY_DIRTY] = (written == 7 -> UNKNOWN : 0);
        run thread(calls);
        for (i : 2 .. threads) { run thread(1) }
    }
    await_threads(threads);
    d_step {
        all = granules[0] | granules[1];
        assert(mapped == shown && (mapped ^ vacant) == ALL && pins == 0);
        assert((all & in_use) == 0 && ((all & 15) | in_use) == mapped);
        assert((all >> 4 & ~all) == 0 && (written & ~in_use & ~(all >> 4)) == 0);
        assert(held == COUNT_BITS(in_use) + COUNT_BITS(all >> 4));
        assert(BOUND_HOLDS(ANY_FREE, all & 15) && BOUND_HOLDS(ONLY_DIRTY, all >> 4));
        assert(BOUND_HOLDS(PARENT, all & 15))
    }
}
