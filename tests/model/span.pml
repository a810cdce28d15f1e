/* The spans of the commons and their index: src/span/span.c, supply.c, index.c and sweep.c.
 *
 * One kind, two tiles in one word of one region, and two blocks to a span. The page heap is one
 * atomic step here; page_heap.pml has it. A tile may become a new span at any time, so ABA occurs.
 *
 * No block is handed out twice or purged in use, and no span ends while a block is out. At the end
 * each block is in use or counted free, no unused span is left, and no span with room is hidden. */
#include "common.pml"

#define BUG_COUNT_BEFORE_BIT 1
#define BUG_HOLD_WITHOUT_CAS 2
#define BUG_ENDED_WITHOUT_CAS 3
#define BUG_DROP_WITHOUT_LOOKING 4
#define BUG_SUMMARY_CLEARED_WITHOUT_LOOKING 5
#define BUG_REGION_BIT_NOT_RESTORED 6
#define BUG_WAIT_FOR_HOLDER 7

#define TILES 2
#define BLOCKS 2
#define KIND 16
#define HELD 8
#define COUNT(s) ((s) & 7)
#define HAS_ROOM(s) (((s) & KIND) && COUNT(s) > 0)

byte state[TILES], fresh[TILES], bitmap[TILES];
byte hints, summary, top; /* the index's three levels */
bool tile_taken[TILES];

byte out[TILES];    /* ghost: handed out, and the bit is not set again */
byte in_use[TILES]; /* ghost: those of them that nobody has begun to return */

/* ---- span.c ---- */

inline span_create()
{
    d_step {
        tile = (tile_taken[0] -> 1 : 0);
        free_count = (tile_taken[tile] -> 0 : BLOCKS);
        tile_taken[tile] = true
    }
    if
    :: free_count -> fresh[tile] = 0; state[tile] = KIND | HELD | BLOCKS
    :: else
    fi
}

/* Leaves in `swapped` whether the span has ended. */
inline span_end_if_unused()
{
    d_step {
        swapped = (state[tile] == (KIND | BLOCKS) || bug == BUG_ENDED_WITHOUT_CAS);
        state[tile] = (swapped -> 0 : state[tile])
    }
    if
    :: swapped ->
        d_step { assert(out[tile] == 0); bitmap[tile] = 0 }
        d_step { assert(tile_taken[tile] && state[tile] == 0); tile_taken[tile] = false }
    :: else
    fi
}

inline span_hold()
{
    seen = state[tile];
    do
    :: HAS_ROOM(seen) && !(seen & HELD) ->
        if
        :: bug == BUG_HOLD_WITHOUT_CAS -> d_step { state[tile] = seen | HELD; swapped = true }
        :: else -> cas(state[tile], seen, seen | HELD, swapped)
        fi;
        if
        :: swapped -> free_count = COUNT(seen); break
        :: else
        fi
    :: HAS_ROOM(seen) && (seen & HELD) && bug == BUG_WAIT_FOR_HOLDER -> seen = state[tile]
    :: else -> break
    od
}

inline hand_out(blocks)
{
    assert(state[tile] & HELD);
    assert(!(out[tile] & (blocks)));
    out[tile] = out[tile] | (blocks);
    block = block | (blocks)
}

inline span_take_held()
{
    /* Only the holder writes `fresh`, so it needs no local copy. */
    d_step {
        assert(free_count >= BLOCKS - fresh[tile]);
        taken = free_count - (BLOCKS - fresh[tile]);
        taken = (want < taken -> want : taken)
    }
    if
    :: taken > 0 ->
        d_step {
            assert(COUNT_BITS(bitmap[tile]) >= taken);
            bits = (taken == 1 -> bitmap[tile] & -bitmap[tile] : bitmap[tile])
        }
        d_step { bitmap[tile] = bitmap[tile] - bits; hand_out(bits); bits = 0 }
    :: else
    fi;
    d_step {
        do
        :: taken < want && fresh[tile] < BLOCKS -> hand_out(BIT(fresh[tile])); fresh[tile]++; taken++
        :: else -> break
        od;
        free_count = 0
    }
}

inline span_mark_returned()
{
    d_step {
        assert(!(bitmap[tile] & block));
        bitmap[tile] = bitmap[tile] + block;
        out[tile] = out[tile] & ~block
    }
}

/* Leaves the new state in `seen`. */
inline span_settle(change)
{
    d_step { state[tile] = state[tile] + change; seen = state[tile]; swapped = false }
}

/* ---- index.c ---- */

inline set_bit(word, mask)
{
    if
    :: !(word & mask) -> word = word | mask
    :: else
    fi
}

inline clear_summary_bit(word, below)
{
    word = 0;
    if
    :: below && bug != BUG_SUMMARY_CLEARED_WITHOUT_LOOKING -> set_bit(word, 1)
    :: else
    fi
}

inline index_add()
{
    set_bit(hints, BIT(tile));
    set_bit(summary, 1);
    set_bit(top, 1)
}

inline index_drop()
{
    if
    :: hints & BIT(tile) ->
        hints = hints & ~BIT(tile);
        if
        :: HAS_ROOM(state[tile]) && bug != BUG_DROP_WITHOUT_LOOKING -> index_add()
        :: else
        fi
    :: else
    fi
}

inline hold_in_region()
{
    if
    :: summary ->
        bits = hints;
        if
        :: bits == 0 ->
            clear_summary_bit(summary, hints);
            if
            :: summary && bug != BUG_REGION_BIT_NOT_RESTORED -> set_bit(top, 1)
            :: else
            fi
        :: else
        fi;
        do
        :: bits && !free_count ->
            tile = (bits & 1 -> 0 : 1);
            bits = bits & (bits - 1);
            span_hold();
            if
            :: !free_count && !(state[tile] & HELD) -> index_drop()
            :: else
            fi
        :: else -> bits = 0; break
        od
    :: else
    fi
}

inline index_hold_lowest()
{
    if
    :: top ->
        hold_in_region();
        if
        :: !free_count && !summary -> clear_summary_bit(top, summary)
        :: else
        fi
    :: else
    fi
}

/* ---- supply.c ---- */

inline ends_in_commons()
{
    if
    :: seen == (KIND | BLOCKS) -> span_end_if_unused()
    :: else
    fi
}

inline span_let_go()
{
    span_settle(-(HELD + taken));
    ends_in_commons();
    if
    :: swapped || COUNT(seen) == 0 -> index_drop()
    :: else -> index_add()
    fi
}

/* One round of wr_span_take()'s loop; a further round is a further call. */
inline span_take()
{
    index_hold_lowest();
    if
    :: !free_count -> span_create()
    :: else
    fi;
    if
    :: free_count ->
        if
        :: want = 1
        :: want = 2
        fi;
        span_take_held();
        span_let_go();
        in_use[tile] = in_use[tile] | block
    :: else
    fi
}

/* One round of wr_span_return()'s loop. */
inline span_return()
{
    assert((state[tile] & KIND) && block < BIT(fresh[tile]));
    if
    :: bug == BUG_COUNT_BEFORE_BIT ->
        span_settle(COUNT_BITS(block));
        ends_in_commons();
        span_mark_returned()
    :: else ->
        span_mark_returned();
        span_settle(COUNT_BITS(block));
        ends_in_commons()
    fi;
    if
    :: !swapped && COUNT(seen) == COUNT_BITS(block) -> index_add()
    :: else
    fi
}

/* ---- sweep.c ---- */

inline sweep_span()
{
    span_hold();
    if
    :: free_count ->
        bits = bitmap[tile] | (BIT(BLOCKS) - BIT(fresh[tile]));
        d_step { assert(!(bits & out[tile])); bits = 0; free_count = 0 } /* MADV_DONTNEED */
        span_let_go()
    :: else
    fi
}

#define FREE(p, blocks) \
    d_step { (in_use[p] & blocks) == blocks -> in_use[p] = in_use[p] - blocks; tile = p; block = blocks }

proctype thread(byte calls_left)
{
    byte tile, seen, bits, block, free_count, want, taken;
    bool swapped;
    do
    :: calls_left > 0 ->
        if
        :: skip -> span_take()
        :: if
           :: FREE(0, 1) :: FREE(0, 2) :: FREE(0, 3) :: FREE(1, 1) :: FREE(1, 2)
           fi;
           span_return()
        :: tile = 0 -> sweep_span()
        fi;
        d_step { calls_left--; tile = 0; seen = 0; block = 0; want = 0; taken = 0; swapped = false }
    :: else -> break
    od;
    finished++
}

inline check_tile(p)
{
    assert(out[p] == in_use[p] && tile_taken[p] == (state[p] != 0));
    if
    :: state[p] == 0 -> assert(out[p] == 0 && bitmap[p] == 0)
    :: else ->
        assert(out[p] != 0 && state[p] == (KIND | (BLOCKS - COUNT_BITS(out[p]))));
        assert(COUNT(state[p]) == BLOCKS - fresh[p] + COUNT_BITS(bitmap[p]));
        assert(COUNT(state[p]) == 0 || ((hints & BIT(p)) && summary && top))
    fi
}

init
{
    byte i;
    atomic {
        read_settings();
        /* No span; a full one, whose summary bits linger; or one with a fresh or a returned block. */
        if
        :: skip
        :: out[0] = 3; fresh[0] = 2
        :: out[0] = 1; fresh[0] = 1; hints = 1
        :: out[0] = 1; fresh[0] = 2; hints = 1; bitmap[0] = 2
        fi;
        in_use[0] = out[0];
        tile_taken[0] = (out[0] != 0);
        summary = tile_taken[0];
        top = tile_taken[0];
        state[0] = (out[0] -> KIND | (BLOCKS - COUNT_BITS(out[0])) : 0);
        run thread(calls);
        for (i : 2 .. threads) { run thread(1) }
    }
    await_threads(threads);
    d_step { check_tile(0); check_tile(1) }
}
