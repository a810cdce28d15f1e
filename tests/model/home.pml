/* Homes: src/span/home.c, and its callers in supply.c, sweep.c and defrag.c.
 *
 * Two homes of one class, and two tiles with two blocks to a span. The first home is sorted, and
 * may be vacant; the second adopts from it. Blocks are only counted: span.pml has the bitmap and
 * the commons. The stack of donors is one bit here; remote.pml has platform/stack.h. A tile may
 * become a new span of either home at any time, so ABA occurs.
 *
 * A span has at most one keeper, and nobody else fills it, moves it or ends it. At the end
 * each span with room is on one stack of its home, and no other is. A sorting is due for each
 * unused one, and for each that a vacant home has not offered. */
#include "common.pml"

#define BUG_NO_GENERATION 1
#define BUG_TAKER_KEEPS_BY_OLD_COUNT 2
#define BUG_ENDED_WITHOUT_POPPING 3
#define BUG_PUSH_WITHOUT_LOOKING 4
#define BUG_SWEPT_SPAN_DROPPED 5
#define BUG_ADOPTED_WITHOUT_HOLDING 6
#define BUG_SWEPT_SPAN_NOT_OFFERED_AGAIN 7
#define BUG_WITHDRAWN_WITHOUT_LOOKING 8
#define BUG_OFFER_BEFORE_PUSH 9
#define BUG_SIDES_CHANGED_WITHOUT_LOOKING 10
#define BUG_SWEEP_LETS_GO_WITHOUT_LOOKING 11
#define BUG_WAIT_FOR_SWEEP 12
#define BUG_MOVER_TAKES_LAST_BLOCK 13

#define TILES 2
#define BLOCKS 2
#define SPANS_PER_SORT 2
#define MAX_ADOPTION_TRIES 2

#define DONOR 0
#define ADOPTER 1

#define HELD 4
#define AT(h) (((h) + 1) << 3)
#define COUNT(s) ((s) & 3)
#define HOME(s) (((s) >> 3) - 1)
#define CAN_SPARE(is_vacant, count) ((is_vacant) || (count) == BLOCKS)

#define KEPT(h, s) ((h) * 4 + (s))
#define SPARE(h, s) ((h) * 4 + 2 + (s))
#define STACKS 8

#define NOBODY 0
#define ON(s) (8 + (s))

byte state[TILES], link[TILES]; /* a link or a top is a tile plus one, or 0 */
bool tile_taken[TILES];

/* A top's count of changes tells a thread one thing: whether there was any since it read the top.
 * That is all that is kept of it, as a bit for each thread. */
byte top[STACKS], unchanged_for[STACKS];

bool side[2], vacant[2], is_donor; /* the flags */
bool unsorted[2];                  /* whether it is above 0 */
bool listed;                       /* on the stack of donors */

byte keeper[TILES]; /* ghost: NOBODY, a thread, or ON() a stack */
byte out[TILES];    /* ghost: blocks that are handed out and not counted again */
byte in_use[TILES]; /* ghost: those of them that nobody has begun to return */
bool always_vacant; /* ghost: of the donor. A change of use may miss a span that has a keeper */

/* ---- span.c ---- */

inline span_hold_at_home(h)
{
    seen = state[tile];
    do
    :: HOME(seen) == h && COUNT(seen) > 0 && !(seen & HELD) ->
        cas(state[tile], seen, seen | HELD, done);
        if
        :: d_step { done -> free_count = COUNT(seen); seen = 0; done = false } break
        :: else
        fi
    :: else -> seen = 0; break
    od
}

/* ---- home.c: the stacks ---- */

inline read_top()
{
    d_step { old_top = top[stack]; unchanged_for[stack] = unchanged_for[stack] | BIT(_pid) }
}

/* For a d_step. */
inline cas_top(desired)
{
    done = (bug == BUG_NO_GENERATION -> top[stack] == old_top : unchanged_for[stack] >> _pid & 1);
    if
    :: done -> top[stack] = desired; unchanged_for[stack] = 0; old_top = 0
    :: else -> old_top = top[stack]; unchanged_for[stack] = unchanged_for[stack] | BIT(_pid)
    fi
}

/* Of the state in `seen`. */
inline home_note_if_unused()
{
    if
    :: (seen & (HELD | 3)) == BLOCKS -> unsorted[HOME(seen)] = true
    :: else
    fi;
    seen = 0
}

/* Onto `stack`. */
inline push()
{
    read_top();
    do
    :: !done ->
        link[tile] = old_top;
        d_step {
            assert(keeper[tile] == _pid && HOME(state[tile]) == stack / 4);
            cas_top(tile + 1);
            keeper[tile] = (done -> ON(stack) : _pid)
        }
    :: else -> break
    od;
    atomic { seen = (bug == BUG_PUSH_WITHOUT_LOOKING -> 0 : state[tile]); done = false; stack = 0 }
    home_note_if_unused()
}

/* From `stack`. Leaves in `done` whether it did, and the span in `page`. */
inline pop(only)
{
    read_top();
    do
    :: old_top && (!(only) || old_top == tile + 1) ->
        d_step { tile = old_top - 1; below = link[tile] }
        d_step {
            cas_top(below);
            assert(!done || keeper[tile] == ON(stack));
            keeper[tile] = (done -> _pid : keeper[tile]);
            below = 0
        }
    :: else -> break
    od;
    atomic { unchanged_for[stack] = unchanged_for[stack] & ~BIT(_pid); old_top = 0 }
}

inline pop_either(first, second)
{
    stack = first;
    pop(false);
    if
    :: !done -> stack = second; pop(false)
    :: else
    fi;
    stack = 0
}

/* ---- home.c: keeping ---- */

/* Leaves in `done` whether the span has ended. */
inline end_if_unused(h)
{
    if
    :: COUNT(state[tile]) == BLOCKS ->
        d_step {
            done = (state[tile] == (AT(h) | BLOCKS));
            if
            :: done ->
                assert(keeper[tile] == _pid && out[tile] == 0);
                state[tile] = 0;
                keeper[tile] = NOBODY
            :: else
            fi
        }
        if
        :: done -> tile_taken[tile] = false
        :: else
        fi
    :: else -> done = false
    fi
}

inline home_keep(h)
{
    end_if_unused(h);
    if
    :: !done -> stack = KEPT(h, side[h]); push()
    :: else -> done = false
    fi
}

/* `count` and `before` are the free counts after and before the return. */
inline home_note_returned()
{
    d_step { old_side = side[home]; was_vacant = vacant[home] }
    if
    :: before == 0 && count < BLOCKS -> home_keep(home)
    :: count == BLOCKS ->
        if
        :: before == 0 || bug == BUG_ENDED_WITHOUT_POPPING -> done = true
        :: else -> stack = KEPT(home, old_side); pop(true)
        fi;
        if
        :: done ->
            end_if_unused(home);
            if
            :: !done -> home_keep(home); unsorted[home] = true
            :: else
            fi
        :: else -> unsorted[home] = true
        fi
    fi;
    if
    :: count < BLOCKS && CAN_SPARE(was_vacant, count) -> unsorted[home] = true
    :: else
    fi
}

inline home_hold()
{
    old_side = side[home];
    do
    :: turn < 4 && !free_count ->
        stack = home * 4 + (turn ^ old_side);
        pop(false);
        if
        :: done ->
            done = false;
            span_hold_at_home(home);
            do
            :: !free_count && bug == BUG_WAIT_FOR_SWEEP -> span_hold_at_home(home)
            :: else -> break
            od;
            if
            :: !free_count && bug != BUG_SWEPT_SPAN_DROPPED ->
                stack = SPARE(home, !old_side);
                push();
                if
                :: home == DONOR -> offer()
                :: else
                fi;
                turn = (turn == 3 -> 4 : turn)
            :: else
            fi
        :: else -> turn++
        fi
    :: else -> break
    od;
    atomic { turn = 0; old_side = 0; stack = 0 }
}

/* ---- home.c: sparing and adopting ---- */

inline offer()
{
    if
    :: !is_donor ->
        if
        :: d_step { !is_donor -> is_donor = true } d_step { assert(!listed); listed = true }
        :: else
        fi
    :: else
    fi
}

inline withdraw_donor()
{
    if
    :: d_step { listed -> listed = false }
        is_donor = false;
        if
        :: top[SPARE(DONOR, 0)] -> done = true
        :: else -> done = (top[SPARE(DONOR, 1)] != 0)
        fi;
        if
        :: done && bug != BUG_WITHDRAWN_WITHOUT_LOOKING -> offer()
        :: else
        fi;
        done = false
    :: else
    fi
}

inline adopt_popped()
{
    d_step { was_vacant = vacant[DONOR]; done = false }
    spared = CAN_SPARE(was_vacant, COUNT(state[tile]));
    if
    :: spared && bug == BUG_ADOPTED_WITHOUT_HOLDING ->
        d_step { free_count = COUNT(state[tile]); state[tile] = state[tile] | HELD }
    :: spared && bug != BUG_ADOPTED_WITHOUT_HOLDING -> span_hold_at_home(DONOR)
    :: else
    fi;
    if
    :: free_count ->
        d_step { assert(keeper[tile] == _pid); state[tile] = state[tile] + AT(home) - AT(DONOR) }
    :: else ->
        home_keep(DONOR);
        if
        :: spared && bug != BUG_SWEPT_SPAN_NOT_OFFERED_AGAIN -> unsorted[DONOR] = true
        :: else
        fi
    fi;
    atomic { spared = false; was_vacant = false }
}

inline home_adopt()
{
    do
    :: turn < MAX_ADOPTION_TRIES && !free_count && listed ->
        pop_either(SPARE(DONOR, 0), SPARE(DONOR, 1));
        if
        :: done -> turn++; adopt_popped()
        :: else -> withdraw_donor()
        fi
    :: else -> turn = 0; break
    od
}

inline home_seize()
{
    home = DONOR;
    home_hold();
    home = ADOPTER;
    if
    :: free_count ->
        d_step { assert(keeper[tile] == _pid); state[tile] = state[tile] + AT(home) - AT(DONOR) }
    :: else
    fi
}

/* ---- home.c: sorting ---- */

inline home_set_vacant()
{
    if
    :: d_step { !vacant[DONOR] -> vacant[DONOR] = true } unsorted[DONOR] = true
    :: else
    fi
}

inline change_sides()
{
    d_step { side[DONOR] = !side[DONOR]; old_side = side[DONOR] }
    if
    :: top[KEPT(DONOR, old_side)] -> done = true
    :: else -> done = (top[SPARE(DONOR, old_side)] != 0)
    fi;
    if
    :: done && bug != BUG_SIDES_CHANGED_WITHOUT_LOOKING -> unsorted[DONOR] = true
    :: else
    fi;
    done = false
}

inline sort_span()
{
    d_step { old_side = side[DONOR]; was_vacant = vacant[DONOR] }
    if
    :: !CAN_SPARE(was_vacant, COUNT(state[tile])) -> home_keep(DONOR)
    :: else ->
        end_if_unused(DONOR);
        if
        :: !done && bug == BUG_OFFER_BEFORE_PUSH -> offer()
        :: else
        fi;
        if
        :: !done ->
            stack = SPARE(DONOR, old_side);
            push();
            if
            :: bug != BUG_OFFER_BEFORE_PUSH -> offer()
            :: else
            fi
        :: else
        fi
    fi
}

inline home_sort()
{
    do
    :: turn < SPANS_PER_SORT ->
        old_side = !side[DONOR];
        pop_either(KEPT(DONOR, old_side), SPARE(DONOR, old_side));
        if
        :: done -> sort_span()
        :: !done && !started && unsorted[DONOR] ->
            started = true;
            if
            :: d_step { unsorted[DONOR] -> unsorted[DONOR] = false } change_sides()
            :: else
            fi
        :: else -> break
        fi;
        atomic { turn++; done = false; tile = 0; old_side = 0; was_vacant = false }
    :: else -> break
    od
}

/* ---- supply.c ---- */

inline create()
{
    d_step {
        tile = (tile_taken[0] -> 1 : 0);
        free_count = (tile_taken[tile] -> 0 : BLOCKS);
        tile_taken[tile] = true
    }
    if
    :: free_count ->
        d_step {
            assert(keeper[tile] == NOBODY);
            keeper[tile] = _pid;
            state[tile] = AT(home) | HELD | BLOCKS
        }
    :: else
    fi
}

inline let_go_as_taker()
{
    d_step {
        assert(keeper[tile] == _pid && (state[tile] & ~3) == (AT(home) | HELD));
        state[tile] = state[tile] - HELD - count;
        out[tile] = out[tile] + count;
        in_use[tile] = in_use[tile] + count;
        keeper[tile] = (COUNT(state[tile]) > 0 -> _pid : NOBODY);
        done = (bug == BUG_TAKER_KEEPS_BY_OLD_COUNT -> free_count > count : COUNT(state[tile]) > 0);
        free_count = 0;
        count = 0
    }
    if
    :: done -> home_keep(home)
    :: else
    fi
}

/* One round of wr_span_take()'s loop, after the refill has woken the home. A free tile may be
 * dirty, and then comes before adoption. */
inline span_take()
{
    d_step { vacant[home] = false; always_vacant = always_vacant && home != DONOR }
    home_hold();
    if
    :: !free_count -> create()
    :: skip
    fi;
    if
    :: !free_count -> home_adopt()
    :: !free_count && home == ADOPTER -> home_seize() /* after a shortage */
    :: else
    fi;
    if
    :: free_count ->
        if
        :: count = 1
        :: free_count == BLOCKS -> count = BLOCKS
        fi;
        let_go_as_taker()
    :: else
    fi
}

inline span_return()
{
    d_step {
        before = COUNT(state[tile]);
        home = HOME(state[tile]);
        state[tile] = state[tile] + count;
        out[tile] = out[tile] - count;
        count = COUNT(state[tile]);
        assert(before > 0 || keeper[tile] == NOBODY);
        keeper[tile] = (before == 0 -> _pid : keeper[tile])
    }
    home_note_returned()
}

/* ---- sweep.c and defrag.c ---- */

/* Also take_hole(), which is a sweep that may take a block. Here it does not ask for a full span. */
inline sweep_span()
{
    if
    :: d_step {
            COUNT(state[tile]) && !(state[tile] & HELD) ->
            state[tile] = state[tile] | HELD;
            count = (count && (COUNT(state[tile]) > 1 || bug == BUG_MOVER_TAKES_LAST_BLOCK))
        }
        d_step {
            assert(state[tile] & HELD);
            state[tile] = state[tile] - HELD - count;
            out[tile] = out[tile] + count;
            in_use[tile] = in_use[tile] + count;
            seen = (bug == BUG_SWEEP_LETS_GO_WITHOUT_LOOKING -> 0 : state[tile])
        }
        home_note_if_unused()
    :: else
    fi
}

#define FREE(p, n) d_step { in_use[p] >= n -> in_use[p] = in_use[p] - n; tile = p; count = n }

proctype thread(byte calls_left)
{
    byte tile, home, seen, free_count, count, before, stack, old_top, below, turn;
    bool done, old_side, was_vacant, spared, started;
    do
    :: calls_left > 0 ->
        if
        :: if
           :: home = DONOR
           :: home = ADOPTER
           fi;
           span_take()
        :: if
           :: FREE(0, 1) :: FREE(0, 2) :: FREE(1, 1)
           fi;
           span_return()
        :: skip -> home_sort()
        :: skip -> home_set_vacant()
        :: if
           :: count = 0
           :: count = 1
           fi;
           sweep_span()
        fi;
        atomic {
            calls_left--;
            tile = 0; home = 0; count = 0; before = 0; stack = 0; turn = 0;
            done = false; old_side = 0; was_vacant = false; started = false
        }
    :: else -> break
    od;
    finished++
}

#define IS_LINKED(s, p) (top[s] == p + 1 || (top[s] && link[top[s] - 1] == p + 1))

inline check_tile(p)
{
    assert(out[p] == in_use[p] && tile_taken[p] == (state[p] != 0));
    assert(state[p] == 0 || (!(state[p] & HELD) && COUNT(state[p]) == BLOCKS - out[p]));
    for (i : 0 .. STACKS - 1) { assert(IS_LINKED(i, p) == (keeper[p] == ON(i))) }
    if
    :: COUNT(state[p]) == 0 -> assert(keeper[p] == NOBODY)
    :: else ->
        i = keeper[p] - ON(0);
        assert(keeper[p] >= ON(0) && i / 4 == HOME(state[p]));
        is_due = unsorted[i / 4] || i % 2 != side[i / 4];
        assert(is_due || out[p] > 0);
        assert(is_due || i / 4 != DONOR || !always_vacant || (i == SPARE(DONOR, i % 2) && listed))
    fi
}

inline place(p, blocks_out, s)
{
    tile_taken[p] = true;
    out[p] = blocks_out;
    in_use[p] = blocks_out;
    state[p] = AT(DONOR) | (BLOCKS - blocks_out);
    if
    :: blocks_out < BLOCKS -> link[p] = top[s]; top[s] = p + 1; keeper[p] = ON(s)
    :: else
    fi
}

init
{
    byte i;
    bool is_due;
    atomic {
        read_settings();
        /* An awake home with a full span, or with two that have room. A vacant one before its
         * sorting, after it, or with a sorting under way and an offer that is used up. */
        if
        :: place(0, 2, 0)
        :: place(1, 1, KEPT(DONOR, 0)); place(0, 1, KEPT(DONOR, 0))
        :: vacant[DONOR] = true; unsorted[DONOR] = true;
            place(1, 2, 0); place(0, 1, KEPT(DONOR, 0))
        :: vacant[DONOR] = true; listed = true; place(0, 1, SPARE(DONOR, 0))
        :: vacant[DONOR] = true; listed = true; place(0, 1, KEPT(DONOR, 1))
        fi;
        is_donor = listed;
        always_vacant = vacant[DONOR];
        run thread(calls);
        for (i : 2 .. threads) { run thread(1) }
    }
    await_threads(threads);
    d_step { assert(is_donor == listed); check_tile(0); check_tile(1) }
}
