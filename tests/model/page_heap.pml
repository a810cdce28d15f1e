/* The page heap: src/page/claim.c, page_heap.c, purge.c, region.c, and the account.
 *
 * One region's records, with two granules of two pages. The region may be unmapped, and mapped
 * again with another size. Where the code would add a second region, the model gives up.
 *
 * No page is handed out twice, purged or unmapped in use, or clean without being zero, and the
 * account never understates. At the end each page is in use or free, the account is exact, and no
 * bound hides a run. */
#include "common.pml"

#define BUG_CLAIM_WITHOUT_CAS 1
#define BUG_LOST_CLAIM_NOT_UNDONE 2
#define BUG_UNCLAIM_BEFORE_PURGE 3
#define BUG_NO_SECOND_SCAN 4
#define BUG_UNDO_NOT_ANNOUNCED 5
#define BUG_SIZE_NOT_READ_AGAIN 6
#define BUG_WAIT_FOR_NEXT_GRANULE 7

#define REGION_PAGES 4
#define MAX_DEFEATS 2
#define NO_RUN 255
#define ANY_FREE 0
#define ONLY_DIRTY 1

/* A granule's word has its pages' free bits where they are in the region, and their dirty bits four
 * places higher. */
#define CHOSEN(w) ((w) >> (4 * choice) & 15)
#define GRANULE(g) (3 << (2 * (g)))
#define RUN(first, count) ((BIT(count) - 1) << (first))
#define FITS(bits, first, count) (((bits) & RUN(first, count)) == RUN(first, count))
#define LOWEST(bits, count) \
    (FITS(bits, 0, count) -> 0 : (FITS(bits, 1, count) -> 1 : \
    (FITS(bits, 2, count) -> 2 : (FITS(bits, 3, count) -> 3 : NO_RUN))))

byte granules[2];
byte longest[2]; /* by choice */
byte pages;
bool vacant;
byte held;

byte in_use;               /* ghost: the program's pages */
byte blocks[REGION_PAGES]; /* ghost: at each first page, a run that nobody has begun to free */
byte mapped, written;      /* ghost */

/* ---- claim.c ---- */

inline raise_bound(which)
{
    if
    :: longest[which] != REGION_PAGES -> longest[which] = REGION_PAGES
    :: else
    fi
}

inline announce(any_dirty)
{
    raise_bound(ANY_FREE);
    if
    :: any_dirty -> raise_bound(ONLY_DIRTY)
    :: else
    fi
}

inline put_bits(g, free_pages, dirty_pages)
{
    if
    :: (free_pages) & GRANULE(g) ->
        d_step {
            assert(!(granules[g] & (free_pages)) && !(in_use & (free_pages) & GRANULE(g)));
            granules[g] = granules[g] + ((free_pages) & GRANULE(g)) +
                          (((dirty_pages) & GRANULE(g)) << 4)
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

inline undo(claimed_pages)
{
    put_bits(0, claimed_pages, dirty);
    put_bits(1, claimed_pages, dirty);
    if
    :: bug != BUG_UNDO_NOT_ANNOUNCED -> announce(dirty)
    :: else
    fi
}

/* Of the pages in `mask`. Sets `claimed`, and `dirty` to those that were. */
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

inline unclaim(free_pages, are_dirty)
{
    put_bits(0, free_pages, are_dirty * free_pages);
    put_bits(1, free_pages, are_dirty * free_pages);
    announce(are_dirty)
}

inline scan()
{
    word = granules[0];
    if
    :: LOWEST(CHOSEN(word), count) == NO_RUN -> word = word | granules[1]
    :: else
    fi;
    d_step { first = LOWEST(CHOSEN(word), count); word = 0 }
}

inline find_run()
{
    if
    :: trust && longest[choice] < count -> first = NO_RUN
    :: else ->
        scan();
        if
        :: first == NO_RUN && trust ->
            longest[choice] = count - 1;
            if
            :: bug != BUG_NO_SECOND_SCAN -> scan()
            :: else
            fi;
            if
            :: first != NO_RUN -> raise_bound(choice)
            :: else
            fi
        :: else
        fi
    fi
}

/* ---- page_heap.c and region.c ---- */

inline claim_lowest()
{
    defeats = 0;
    do
    :: !claimed && defeats < MAX_DEFEATS ->
        find_run();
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
}

inline claim_in_new_region()
{
    d_step { claimed = vacant; vacant = false }
    if
    :: claimed ->
        if
        :: count <= 2 -> d_step { pages = 2; mapped = RUN(0, 2) }
        :: d_step { pages = 4; mapped = RUN(0, 4) }
        fi;
        first = 0; dirty = 0; mask = RUN(0, count);
        word = mapped & ~mask;
        if
        :: word -> unclaim(word, false)
        :: else
        fi
    :: else
    fi
}

inline credit(count_of_pages)
{
    d_step { held = held - count_of_pages; assert(held >= COUNT_BITS(written)) }
}

/* huge_pages.c: a huge page brings the claim's free neighbours into memory. */
inline charge_neighbours(g)
{
    held = held + 2;
    d_step { /* wr_mark_dirty(), whose CAS depends on the value alone */
        word = granules[g] & ~(granules[g] >> 4) & 15;
        granules[g] = granules[g] | (word << 4)
    }
    announce(true);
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

inline pages_take()
{
    choice = ONLY_DIRTY;
    trust = true;
    do
    :: claim_lowest();
        if
        :: claimed || !trust -> break
        :: else ->
            if
            :: choice == ONLY_DIRTY -> choice = ANY_FREE
            :: else -> claim_in_new_region(); trust = false
            fi
        fi
    od;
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

/* The code's first look at the granules only saves claims, so the model leaves it out. */
inline unmap_if_unused()
{
    mask = RUN(0, pages);
    if
    :: mask -> claim()
    :: else
    fi;
    if
    :: claimed ->
        if
        :: !dirty && (RUN(0, pages) == mask || bug == BUG_SIZE_NOT_READ_AGAIN) ->
            d_step { assert(mask == mapped && !in_use && !written); mapped = 0 }
            pages = 0;
            vacant = true
        :: else -> undo(mask)
        fi
    :: else
    fi
}

#define FREE(p) d_step { blocks[p] -> mask = blocks[p]; blocks[p] = 0; in_use = in_use & ~mask }

proctype thread(byte calls_left)
{
    byte count, first, mask, dirty, word, defeats, choice;
    bool trust, claimed;
    do
    :: calls_left > 0 ->
        if
        :: if
           :: count = 1 :: count = 2 :: count = 3
           fi;
           pages_take()
        :: if
           :: FREE(0) :: FREE(1) :: FREE(2) :: FREE(3)
           fi;
           unclaim(mask, true)
        :: if
           :: mask = RUN(0, 1) :: mask = RUN(1, 2) :: mask = RUN(0, 2)
           fi;
           purge_run()
        :: unmap_if_unused()
        fi;
        d_step {
            calls_left--; count = 0; first = 0; mask = 0; dirty = 0; word = 0; choice = ANY_FREE;
            trust = false; claimed = false
        }
    :: else -> break
    od;
    finished++
}

#define BOUND_HOLDS(choice, bits) (LOWEST(bits, longest[choice] + 1) == NO_RUN)

init
{
    byte i, all;
    atomic {
        read_settings();
        if
        :: pages = 2; granules[0] = 3 /* small, free and clean */
        :: pages = 4; granules[0] = 2 + 32; granules[1] = 12 + 64; blocks[0] = 1; written = 7
        :: pages = 4; granules[0] = 3 + 48; granules[1] = 8; blocks[2] = 4; written = 7
        fi;
        mapped = RUN(0, pages);
        in_use = blocks[0] | blocks[2];
        held = COUNT_BITS(written);
        longest[ANY_FREE] = REGION_PAGES;
        longest[ONLY_DIRTY] = (written -> REGION_PAGES : 0);
        run thread(calls);
        for (i : 2 .. threads) { run thread(1) }
    }
    await_threads(threads);
    d_step {
        all = granules[0] | granules[1];
        assert(mapped == RUN(0, pages) && vacant == (pages == 0));
        assert((all & in_use) == 0 && ((all & 15) | in_use) == mapped);
        assert((all >> 4 & ~all) == 0 && (written & ~in_use & ~(all >> 4)) == 0);
        assert(held == COUNT_BITS(in_use) + COUNT_BITS(all >> 4));
        assert(BOUND_HOLDS(ANY_FREE, all & 15) && BOUND_HOLDS(ONLY_DIRTY, all >> 4))
    }
}
