/* Collecting a thread's cache: src/cache/cache.h, owner.c and collect.c.
 *
 * One cache with one bin of two slots, its owner, later threads that adopt it from the pool, and
 * `threads` - 1 collectors. The first owner may vanish at any step, as in the child of a fork().
 * A fast path's stores to `top` wait in a store buffer, so its load of a bound can pass its mark:
 * that is the reordering which membarrier is there for.
 *
 * No block is in two places, and no two threads have the cache. At the end each block is in use, in
 * its span or in the bin, and the cache has an owner or is in the pool, unless fork() cut in. */
#include "common.pml"

#define BUG_NO_BARRIER 1
#define BUG_MARK_IGNORED 2
#define BUG_NO_GENERATION 3
#define BUG_CLOSED_BEFORE_THE_BINS 4
#define BUG_ABANDONED_CACHE_FORGOTTEN 5
#define BUG_REAPED_IN_MID_STEP 6
#define BUG_WAIT_FOR_COLLECTOR 7

#define UNUSED 0
#define OPEN 1
#define BUSY 2
#define CLOSED 3
#define TAKING 4
#define ABANDONED 5
#define EMPTIED 6
#define PHASE(s) ((s) & 7)
#define WITH_PHASE(s, phase) (((s) & ~7) | (phase))

#define MARKED 0
#define NO_ARRAY 1
#define ARRAY 2 /* the address of the first slot */
#define CAPACITY 2
#define CLOSED_FLOOR 255
#define CLOSED_LIMIT 0
#define BLOCKS 3
#define FIRST_OWNER 1

byte state, owner, base, floor_, limit, slots[CAPACITY];
byte top;     /* as other threads see it */
byte own_top; /* as the owner does */
chan buffer = [3] of { byte };
bool pooled, forked, owners_are_done;

byte in_use, in_spans; /* ghost: a bit for each block; the others are in the bin */
bool mid_step;         /* ghost: the first owner is inside a call */

/* ---- The store buffer ---- */

inline drain()
{
    do
    :: buffer?top
    :: empty(buffer) -> break
    od
}

inline store_top_buffered(value)
{
    d_step {
        if
        :: full(buffer) -> buffer?top
        :: nfull(buffer)
        fi;
        own_top = value;
        buffer!own_top
    }
}

/* Any number of the waiting stores may have arrived. */
inline load_top(into)
{
    atomic {
        do
        :: buffer?top
        :: into = top; break
        od
    }
}

/* ---- cache.h ---- */

inline hand_out(b)
{
    assert(b != 0 && !((in_use | in_spans) & b));
    in_use = in_use | b;
    b = 0
}

inline return_to_span(b)
{
    assert(b != 0 && !((in_use | in_spans) & b));
    in_spans = in_spans | b;
    b = 0
}

inline cache_pop()
{
    seen = own_top;
    store_top_buffered(MARKED);
    if
    :: seen <= floor_ -> hit = false
    :: else -> d_step { seen--; hand_out(slots[seen - ARRAY]); hit = true }
    fi;
    store_top_buffered(seen)
}

inline cache_push()
{
    seen = own_top;
    store_top_buffered(MARKED);
    if
    :: seen >= limit -> hit = false
    :: else -> d_step { slots[seen - ARRAY] = block; seen++; hit = true }
    fi;
    store_top_buffered(seen)
}

inline cache_close()
{
    floor_ = CLOSED_FLOOR;
    limit = CLOSED_LIMIT
}

/* ---- owner.c ---- */

inline to_pool()
{
    d_step { assert(!pooled && owner == 0); pooled = true }
}

inline attach()
{
    d_step { has_cache = pooled; pooled = false }
    if
    :: has_cache -> d_step { assert(owner == 0); owner = id }
    :: else
    fi
}

inline disown()
{
    d_step { drain(); has_cache = false; owner = 0 }
}

inline abandon()
{
    disown();
    cas(state, seen, WITH_PHASE(seen, ABANDONED), swapped);
    if
    :: !swapped && bug != BUG_ABANDONED_CACHE_FORGOTTEN -> to_pool()
    :: else
    fi
}

inline set_top(value)
{
    own_top = value;
    top = own_top
}

/* Afterwards `swapped` says whether the cache is BUSY; if not, `seen` is TAKING. */
inline try_enter()
{
    seen = state;
    do
    :: PHASE(seen) == TAKING && bug == BUG_WAIT_FOR_COLLECTOR -> seen = state
    :: PHASE(seen) == TAKING && bug != BUG_WAIT_FOR_COLLECTOR -> swapped = false; break
    :: else ->
        atomic {
            assert(PHASE(seen) == OPEN || PHASE(seen) == CLOSED || PHASE(seen) == EMPTIED);
            d_step { drain(); skip }
            cas(state, seen, WITH_PHASE(seen + 8 * (bug != BUG_NO_GENERATION), BUSY), swapped)
        }
        if
        :: swapped && PHASE(seen) == EMPTIED -> d_step { set_top(NO_ARRAY) }; break
        :: swapped && PHASE(seen) != EMPTIED -> break
        :: else
        fi
    od
}

inline leave(phase)
{
    state = WITH_PHASE(state, phase)
}

inline detach()
{
    try_enter();
    if
    :: swapped -> cache_close(); leave(CLOSED); disown(); to_pool()
    :: else -> abandon()
    fi
}

inline reap()
{
    d_step { swapped = (forked && owner == FIRST_OWNER); owner = (swapped -> 0 : owner) }
    if
    :: swapped ->
        seen = state;
        whole = (top != MARKED && PHASE(seen) != BUSY) || bug == BUG_REAPED_IN_MID_STEP;
        if
        :: whole -> cache_close()
        :: else
        fi;
        swapped = false;
        do
        :: !swapped && (PHASE(seen) == OPEN || PHASE(seen) == BUSY ||
                        (PHASE(seen) == CLOSED && !whole)) ->
            cas(state, seen, WITH_PHASE(seen, (whole -> CLOSED : UNUSED)), swapped)
        :: else -> break
        od;
        if
        :: whole -> to_pool()
        :: else
        fi
    :: else
    fi
}

/* ---- bin.c: a slow path, which frees `block` or, if that is 0, allocates ---- */

inline slow_path()
{
    try_enter();
    if
    :: swapped ->
        d_step {
            if
            :: base == NO_ARRAY -> assert(own_top == NO_ARRAY); base = ARRAY; set_top(ARRAY)
            :: else
            fi;
            assert(own_top >= ARRAY);
            if
            :: block && own_top == ARRAY + CAPACITY ->
                return_to_span(slots[0]); slots[0] = slots[1]; slots[1] = block
            :: block && own_top < ARRAY + CAPACITY ->
                slots[own_top - ARRAY] = block; set_top(own_top + 1)
            :: !block && own_top > ARRAY -> set_top(own_top - 1); hand_out(slots[own_top - ARRAY])
            :: !block && own_top == ARRAY -> /* a refill; the next call takes the block */
                slots[0] = in_spans & -in_spans;
                in_spans = in_spans & ~slots[0];
                set_top(ARRAY + (slots[0] != 0))
            fi
        }
        floor_ = ARRAY;
        limit = ARRAY + CAPACITY;
        leave(OPEN)
    :: else -> in_spans = in_spans | block /* straight to the spans */
    fi
}

/* The threads that have the cache, one after another. */
proctype thread()
{
    byte id = FIRST_OWNER, done, seen, block;
    bool has_cache = true, hit, swapped;
start:
    {
        do
        :: done < calls && !has_cache ->
            mid_step = mid_step || id == FIRST_OWNER;
            attach();
            d_step { done = (has_cache -> done : calls); mid_step = mid_step && id != FIRST_OWNER }
        :: done < calls && has_cache ->
            atomic {
                done++;
                mid_step = mid_step || id == FIRST_OWNER;
                if
                :: hit = false
                :: in_use -> block = in_use & -in_use; in_use = in_use & ~block
                :: hit = true
                fi
            }
            if
            :: hit -> detach()
            :: block -> cache_push()
            :: else -> cache_pop()
            fi;
            if
            :: !hit -> slow_path()
            :: else
            fi;
            d_step {
                seen = 0; block = 0; hit = false; swapped = false;
                mid_step = mid_step && id != FIRST_OWNER
            }
        :: else -> break
        od
    } unless {
        atomic {
            forked && id == FIRST_OWNER ->
            id++; done = calls - 1; seen = 0; block = 0;
            has_cache = false; hit = false; swapped = false
        };
        goto start
    };
    atomic { owners_are_done = true; finished++ }
}

proctype forker()
{
end:
    d_step { !owners_are_done -> drain(); forked = true }
}

/* ---- collect.c ---- */

/* Sets `closed` to the state, or to 0. */
inline close_if_open()
{
    seen = state;
    closed = 0;
    if
    :: PHASE(seen) == CLOSED -> closed = seen
    :: PHASE(seen) == OPEN ->
        if
        :: bug == BUG_CLOSED_BEFORE_THE_BINS ->
            cas(state, seen, WITH_PHASE(seen, CLOSED), swapped); cache_close()
        :: else -> cache_close(); cas(state, seen, WITH_PHASE(seen, CLOSED), swapped)
        fi;
        closed = (swapped -> WITH_PHASE(seen, CLOSED) : 0) /* at_once, which includes the other */
    :: PHASE(seen) == BUSY -> reap()
    :: else
    fi
}

inline take()
{
    load_top(seen);
    seen = (seen == MARKED && bug == BUG_MARK_IGNORED -> ARRAY + 1 : seen);
    swapped = false;
    if
    :: seen != MARKED -> cas(state, closed, WITH_PHASE(closed, TAKING), swapped)
    :: else
    fi;
    if
    :: swapped ->
        do /* wr_cache_empty() */
        :: d_step { seen > base -> seen--; return_to_span(slots[seen - ARRAY]) }
        :: seen <= base -> break
        od;
        base = NO_ARRAY;
        d_step { seen = state; state = WITH_PHASE(closed, EMPTIED) } /* finish() */
        if
        :: PHASE(seen) == ABANDONED -> to_pool()
        :: else -> assert(PHASE(seen) == TAKING)
        fi
    :: else
    fi
}

proctype collector()
{
    byte seen, closed;
    bool swapped, whole, fenced;
    close_if_open();
    if
    :: closed ->
        if
        :: owner != 0 ->
            if
            :: bug != BUG_NO_BARRIER -> d_step { drain(); fenced = true }
            :: bug == BUG_NO_BARRIER -> fenced = true
            :: skip /* membarrier is refused */
            fi;
            reap()
        :: else -> fenced = true
        fi;
        if
        :: fenced || owner == 0 -> take()
        :: else
        fi
    :: else
    fi;
    finished++
}

init
{
    byte i, found;
    atomic {
        read_settings();
        state = OPEN; owner = FIRST_OWNER; base = ARRAY; floor_ = ARRAY; limit = ARRAY + CAPACITY;
        slots[0] = 1; in_use = 2; in_spans = 4; set_top(ARRAY + 1);
        run forker();
        run thread();
        for (i : 2 .. threads) { run collector() }
    }
    await_threads(threads);
    d_step {
        if
        :: mid_step && !(pooled && PHASE(state) == CLOSED) /* a call was cut off: it may leak */
        :: else ->
            found = in_use | in_spans;
            assert(pooled == (owner == 0));
            assert(PHASE(state) == OPEN || PHASE(state) == CLOSED || PHASE(state) == EMPTIED);
            assert(PHASE(state) == EMPTIED || own_top >= base);
            i = ARRAY;
            do
            :: PHASE(state) != EMPTIED && i < own_top ->
                assert(!(found & slots[i - ARRAY]));
                found = found | slots[i - ARRAY];
                i++
            :: else -> break
            od;
            assert(mid_step || found == BIT(BLOCKS) - 1)
        fi
    }
}
