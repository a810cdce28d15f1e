/* The life of a named heap's record: src/span/named.c, deed.c and named_spans.c, and the emptying
 * of a shelf in src/cache/shelf.c.
 *
 * The first heap has a span of two blocks and a large block. The first thread ends it, and then
 * makes its calls. The record's next heap gets a span in the same home, and stays open. A shelf has
 * one block, and whoever takes it has it alone; cache.pml shows how. A push or a pop on the home's
 * stack is one step here, and no sweep holds a span; home.pml has those.
 *
 * A heap is wound up once, with no visitor. No block goes to a span that has ended, or to another
 * heap, and the next heap keeps its span. A record is recycled only when nothing refers to it. At
 * the end, upkeep leaves nothing of the first heap, and a dissolved one has lost no block. */
#include "common.pml"

#define BUG_NO_SERIAL 1
#define BUG_SHELF_WITHOUT_REFERENCE 2
#define BUG_WOUND_UP_DESPITE_VISITORS 3
#define BUG_REVOKED_WITHOUT_CAS 4
#define BUG_DEED_NOT_READ_AGAIN 5
#define BUG_MOVED_WITHOUT_LOOKING_AGAIN 6
#define BUG_RETURNED_TO_DESTROYED 7
#define BUG_FORGOTTEN_IF_DISSOLVED 8
#define BUG_FULL_SPAN_MOVED_WITHOUT_CAS 9
#define BUG_WAIT_FOR_VISITORS 10

/* A state has the visitors, the phase and the serial number. A handle is a serial number here. */
#define DESTROYED 0
#define DISSOLVED 1
#define OPEN 2
#define FIRST 1
#define NEXT 2
#define STATE(serial, phase) ((serial) << 5 | (phase) << 3)
#define VISITORS(word) ((word) & 7)
#define PHASE(word) ((word) >> 3 & 3)
#define SERIAL(word) ((word) >> 5)

/* A span's word is its free count and these, or 0 while there is none. */
#define BLOCKS 2
#define COUNT(word) ((word) & 3)
#define HELD 4
#define AT_HOME 8
#define IN_COMMONS 16

/* Spans and their deeds have the serial number of their heap. */
#define LARGE 0

byte state, references, shelves, span[3];
bool has_deed[3], is_stacked[3], is_recycled;

byte ending;               /* the phase that the first thread gives the heap */
bool has_small, has_large; /* the program, and it may still free them */
bool is_wound_up;          /* ghost */
byte emptying;             /* ghost: shelves that a thread has in hand */

/* ---- References and deeds ---- */

inline wr_deed_unrefer()
{
    d_step { assert(references > 0); references--; done = (references == 0) }
    if
    :: done ->
        d_step {
            assert(is_wound_up && !has_deed[FIRST] && !has_deed[LARGE] && shelves + emptying == 0);
            is_recycled = true;
            done = false
        }
    :: else
    fi
}

/* For a thread that has seen the entry. */
inline wr_deed_revoke(deed)
{
    d_step { done = (has_deed[deed] || bug == BUG_REVOKED_WITHOUT_CAS); has_deed[deed] = false }
    if
    :: done -> wr_deed_unrefer()
    :: else
    fi
}

inline revoke_any_deed()
{
    if
    :: has_deed[LARGE] -> wr_deed_revoke(LARGE)
    :: else
    fi
}

/* Leaves a handle, or 0, in `handle`. */
inline wr_deed_holder()
{
    if
    :: has_deed[FIRST] ->
        seen = state;
        d_step {
            if
            :: (has_deed[FIRST] || bug == BUG_DEED_NOT_READ_AGAIN) && PHASE(seen) != DISSOLVED ->
                assert(PHASE(seen) == OPEN);
                handle = SERIAL(seen)
            :: else
            fi;
            seen = 0
        }
    :: else
    fi
}

/* ---- Spans ---- */

inline wr_home_keep(which)
{
    d_step { done = (span[which] == AT_HOME + BLOCKS); span[which] = (done -> 0 : span[which]) }
    if
    :: done -> wr_deed_revoke(which)
    :: else -> d_step { assert(!is_stacked[which]); is_stacked[which] = true }
    fi
}

/* Counts `returned` blocks of the first span. If that leaves it unused in the commons, it ends. */
inline wr_span_return(returned)
{
    d_step {
        assert(span[FIRST] && COUNT(span[FIRST]) + returned <= BLOCKS);
        done = (span[FIRST] == AT_HOME);
        span[FIRST] = span[FIRST] + returned;
        span[FIRST] = (span[FIRST] == IN_COMMONS + BLOCKS -> 0 : span[FIRST])
    }
    if
    :: done -> wr_home_keep(FIRST)
    :: else
    fi
}

/* Leaves a span, or 0, in `kept`. */
inline pop()
{
    d_step {
        kept = (is_stacked[NEXT] -> NEXT : (is_stacked[FIRST] -> FIRST : 0));
        is_stacked[kept] = false
    }
}

inline wr_home_sort()
{
    pop();
    if
    :: kept -> wr_home_keep(kept); kept = 0
    :: else
    fi
}

/* ---- Winding up ---- */

inline destroy()
{
    if
    :: has_deed[LARGE] -> wr_deed_revoke(LARGE)
    :: else
    fi;
    seen = span[FIRST];
    if
    :: seen && COUNT(seen) < BLOCKS -> wr_span_return((BLOCKS - COUNT(seen)))
    :: else
    fi;
    seen = 0;
    wr_home_sort()
}

inline finish_move()
{
    wr_deed_revoke(FIRST);
    d_step {
        span[FIRST] = span[FIRST] - HELD;
        span[FIRST] = (span[FIRST] == IN_COMMONS + BLOCKS -> 0 : span[FIRST])
    }
}

#define IS_TO_BE_MOVED (PHASE(state) == DISSOLVED && VISITORS(state) == 0)

/* The first heap has one span, so one turn is enough. */
inline move_spans_with_room()
{
    pop();
    if
    :: kept ->
        d_step { assert(span[kept] & AT_HOME); span[kept] = span[kept] + HELD }
        if
        :: IS_TO_BE_MOVED || bug == BUG_MOVED_WITHOUT_LOOKING_AGAIN ->
            d_step { assert(kept == FIRST); span[FIRST] = span[FIRST] - AT_HOME + IN_COMMONS }
            finish_move()
        :: else -> span[kept] = span[kept] - HELD; wr_home_keep(kept)
        fi;
        kept = 0
    :: else
    fi
}

inline dissolve()
{
    revoke_any_deed();
    seen = span[FIRST];
    d_step {
        done = ((bug == BUG_FULL_SPAN_MOVED_WITHOUT_CAS -> seen : span[FIRST]) == AT_HOME);
        span[FIRST] = (done -> IN_COMMONS + HELD + COUNT(span[FIRST]) : span[FIRST]);
        seen = 0
    }
    if
    :: done -> finish_move()
    :: else
    fi;
    move_spans_with_room()
}

inline wr_named_tidy()
{
    if
    :: IS_TO_BE_MOVED -> move_spans_with_room()
    :: else
    fi
}

/* ---- Visitors ---- */

#define IS_OPEN_IN(word) (PHASE(word) == OPEN && (SERIAL(word) == handle || bug == BUG_NO_SERIAL))

/* Leaves in `is_visiting` whether the heap was open. */
inline change_state(phase)
{
    seen = state;
    do
    :: !is_visiting && IS_OPEN_IN(seen) ->
        cas(state, seen, STATE(SERIAL(seen), phase) + VISITORS(seen) + 1, is_visiting)
    :: else -> break
    od;
    atomic { seen = 0; handle = 0 }
}

inline wr_named_leave()
{
    d_step {
        state--;
        is_visiting = false;
        done = (PHASE(state) != OPEN &&
                (VISITORS(state) == 0 || bug == BUG_WOUND_UP_DESPITE_VISITORS))
    }
    if
    :: done ->
        d_step { assert(!is_wound_up && VISITORS(state) == 0); is_wound_up = true }
        if
        :: PHASE(state) == DESTROYED -> destroy()
        :: else -> dissolve()
        fi;
        wr_deed_unrefer()
    :: else
    fi
}

/* ---- The calls. Each leaves a visit to its caller to end. ---- */

inline wr_named_close()
{
    handle = FIRST;
    change_state(ending);
    do
    :: bug == BUG_WAIT_FOR_VISITORS && VISITORS(state) > 1 -> skip
    :: else -> break
    od
}

inline release_in_span()
{
    wr_deed_holder();
    if
    :: handle -> change_state(OPEN)
    :: else
    fi;
    if
    :: is_visiting ->
        d_step {
            assert(SERIAL(state) == FIRST);
            references = references + (bug != BUG_SHELF_WITHOUT_REFERENCE)
        }
        shelves++
    :: else -> wr_span_return(1) /* by way of a bin */
    fi
}

inline return_blocks()
{
    handle = SERIAL(state);
    change_state(OPEN);
    if
    :: is_visiting -> assert(SERIAL(state) == FIRST); wr_span_return(1)
    :: else ->
        if
        :: (PHASE(state) == DISSOLVED && bug != BUG_FORGOTTEN_IF_DISSOLVED) ||
           bug == BUG_RETURNED_TO_DESTROYED -> wr_span_return(1)
        :: else
        fi
    fi
}

inline drop_the_shelf()
{
    emptying--;
    if
    :: bug != BUG_SHELF_WITHOUT_REFERENCE -> wr_deed_unrefer()
    :: else
    fi
}

/* With an allocation from the new heap. */
inline wr_named_open()
{
    references = 1;
    state = STATE(NEXT, DESTROYED);
    state = STATE(NEXT, OPEN);
    d_step { references++; has_deed[NEXT] = true; span[NEXT] = AT_HOME + 1 }
    is_stacked[NEXT] = true
}

proctype thread(bool ends; byte left)
{
    byte seen, handle, kept;
    bool done, is_visiting, has_shelf;
    do
    :: ends || left > 0 ->
        if
        :: atomic { ends -> ends = false } wr_named_close()
        :: atomic { !ends && has_small -> has_small = false; left-- } release_in_span()
        :: atomic { !ends && has_large -> has_large = false; left-- } revoke_any_deed()
        :: atomic { !ends && shelves > 0 -> shelves--; emptying++; has_shelf = true; left-- }
            return_blocks()
        :: atomic { !ends && is_recycled -> is_recycled = false; left-- } wr_named_open()
        :: atomic { !ends -> left-- } wr_named_tidy()
        :: atomic { !ends -> left-- } wr_home_sort()
        fi;
        if
        :: is_visiting -> wr_named_leave()
        :: else
        fi;
        if
        :: has_shelf -> has_shelf = false; drop_the_shelf()
        :: else
        fi
    :: else -> break
    od;
    finished++
}

init
{
    byte seen, handle, kept, started;
    bool done, is_visiting;
    atomic {
        read_settings();
        state = STATE(FIRST, OPEN);
        has_deed[FIRST] = true;
        has_deed[LARGE] = true;
        references = 3;
        span[FIRST] = AT_HOME;
        if /* the span's other block */
        :: span[FIRST]++; is_stacked[FIRST] = true
        :: shelves = 1; references = references + (bug != BUG_SHELF_WITHOUT_REFERENCE)
        fi;
        if
        :: ending = DESTROYED
        :: ending = DISSOLVED; has_small = true; has_large = true
        fi;
        run thread(true, calls);
        for (started : 2 .. threads) { run thread(false, 1) }
    }
    await_threads(threads);

    /* What upkeep does later. */
    do
    :: shelves > 0 -> shelves--; emptying++; return_blocks(); drop_the_shelf()
    :: else -> break
    od;
    wr_named_tidy();
    wr_home_sort();
    assert(is_wound_up && !has_deed[FIRST] && !has_deed[LARGE] && !is_stacked[FIRST]);
    assert(span[FIRST] == (has_small -> IN_COMMONS + BLOCKS - 1 : 0));
    if
    :: is_recycled -> assert(references == 0)
    :: else ->
        assert(state == STATE(NEXT, OPEN) && references == 2);
        assert(span[NEXT] == AT_HOME + 1 && is_stacked[NEXT])
    fi
}
