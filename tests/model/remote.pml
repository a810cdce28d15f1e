/* A home's remote-free list: src/remote/remote.c, on platform/stack.h.
 *
 * Three batches of up to two blocks, and a list that holds two. A set of blocks is a bit mask. The
 * spans are one atomic step here; home.pml and span.pml have them. A list of the commons works the
 * same way.
 *
 * Only the thread that has a batch uses it, and no block arrives twice. At the end each block is in
 * one place, each batch is on one stack, and the list is within its bound. */
#include "common.pml"

#define BUG_NO_GENERATION 1
#define BUG_PUSHED_BEFORE_FILLED 2
#define BUG_GIVEN_UP_BEFORE_READ 3
#define BUG_POP_ALL_WITHOUT_CAS 4
#define BUG_NEXT_READ_AFTER_PUSH 5
#define BUG_DEPTH_NOT_READ_AGAIN 6
#define BUG_WAIT_FOR_ROOM 7

#define BATCHES 3
#define MAX_DEPTH 2
#define ALL_BLOCKS 31

#define FULL 0
#define EMPTY 1
#define SPARE 2
#define ON(s) (8 + (s))

/* A batch's number, from 1, or 0 for none. Above it a top has its count of changes, and a link the
 * depth. */
#define ENTRY(word) ((word) & 3)
#define CHANGED(word, entry) (((word) | 3) + 1 + (entry))

byte top[3], link[BATCHES + 1], carried[BATCHES + 1];
bool is_young[BATCHES + 1]; /* the epoch */
byte batches;               /* in the table */

byte with_program, in_spans; /* blocks */
byte holder[BATCHES + 1];    /* ghost: a thread, or ON() a stack */

/* ---- stack.h ---- */

/* For a d_step. */
inline cas_top(stack, entry)
{
    done = (bug == BUG_NO_GENERATION -> ENTRY(top[stack]) == ENTRY(seen) : top[stack] == seen);
    if
    :: done -> assert(top[stack] < 248); top[stack] = CHANGED(top[stack], entry); seen = 0
    :: else -> seen = top[stack]
    fi
}

/* Leaves in `done` whether there was room. */
inline stack_push(stack)
{
    atomic { seen = top[stack]; done = false }
    do
    :: !done ->
        if
        :: stack == FULL && !(bug == BUG_DEPTH_NOT_READ_AGAIN && depth) ->
            depth = (link[ENTRY(seen)] >> 2) + 1
        :: else
        fi;
        if
        :: depth > MAX_DEPTH && bug == BUG_WAIT_FOR_ROOM -> seen = top[stack]
        :: depth > MAX_DEPTH && bug != BUG_WAIT_FOR_ROOM -> break
        :: else ->
            link[batch] = depth << 2 | ENTRY(seen);
            d_step {
                assert(holder[batch] == _pid);
                cas_top(stack, batch);
                holder[batch] = (done -> ON(stack) : _pid)
            }
        fi
    :: else -> break
    od;
    atomic { seen = 0; depth = 0 }
}

/* Leaves the batch, or 0, in `batch`. */
inline stack_pop(stack)
{
    atomic { seen = top[stack]; batch = 0 }
    do
    :: ENTRY(seen) ->
        below = ENTRY(link[ENTRY(seen)]);
        d_step {
            batch = ENTRY(seen);
            cas_top(stack, below);
            below = 0;
            if
            :: done -> assert(holder[batch] == ON(stack)); holder[batch] = _pid
            :: else -> batch = 0
            fi
        }
    :: else -> seen = 0; break
    od
}

/* Leaves the first of the chain in `batch`. */
inline stack_pop_all(stack)
{
    atomic { seen = top[stack]; batch = 0 }
    do
    :: ENTRY(seen) ->
        d_step {
            batch = ENTRY(seen);
            seen = (bug == BUG_POP_ALL_WITHOUT_CAS -> top[stack] : seen);
            cas_top(stack, 0);
            batch = (done -> batch : 0);
            below = batch;
            do
            :: below ->
                assert(holder[below] == ON(stack));
                holder[below] = _pid;
                below = ENTRY(link[below])
            :: else -> break
            od;
            skip
        }
    :: else -> seen = 0; break
    od
}

/* ---- remote.c ---- */

/* For a d_step. */
inline arrive(place, these)
{
    assert(!((with_program | in_spans) & (these)));
    place = place | (these)
}

inline new_batch()
{
    stack_pop(SPARE);
    if
    :: d_step { !batch && batches < BATCHES -> batches++; batch = batches; holder[batch] = _pid }
    :: else
    fi
}

inline return_to_spans()
{
    d_step { assert(holder[batch] == _pid); arrive(in_spans, carried[batch]); carried[batch] = 0 }
    stack_push(EMPTY)
}

inline push_full()
{
    stack_push(FULL);
    if
    :: !done -> return_to_spans()
    :: else
    fi
}

inline fill()
{
    d_step {
        assert(holder[batch] == _pid && carried[batch] == 0);
        carried[batch] = blocks;
        is_young[batch] = true;
        blocks = 0
    }
}

inline remote_send()
{
    stack_pop(EMPTY);
    if
    :: !batch -> new_batch()
    :: else
    fi;
    if
    :: !batch -> d_step { arrive(in_spans, blocks) }
    :: batch && bug == BUG_PUSHED_BEFORE_FILLED -> push_full(); fill()
    :: else -> fill(); push_full()
    fi
}

/* Takes one block, so that a batch of two goes back. A further turn of receive_at_home() is a
 * further call. */
inline receive_from()
{
    stack_pop(FULL);
    if
    :: batch ->
        if
        :: bug == BUG_GIVEN_UP_BEFORE_READ -> stack_push(EMPTY)
        :: else
        fi;
        d_step {
            assert(holder[batch] == _pid && carried[batch]);
            blocks = carried[batch] & -carried[batch];
            carried[batch] = carried[batch] - blocks;
            arrive(with_program, blocks);
            blocks = 0
        }
        if
        :: carried[batch] -> push_full()
        :: else -> stack_push(EMPTY)
        fi
    :: else
    fi
}

/* `young` is a list, with two bits for each batch. */
inline age_list()
{
    stack_pop_all(FULL);
    do
    :: batch ->
        next = ENTRY(link[batch]);
        if
        :: is_young[batch] -> young = young << 2 | batch
        :: else -> return_to_spans()
        fi;
        batch = (bug == BUG_NEXT_READ_AFTER_PUSH -> ENTRY(link[batch]) : next)
    :: else -> break
    od;
    do
    :: d_step { young -> batch = ENTRY(young); young = young >> 2 } push_full()
    :: else -> break
    od;

    stack_pop_all(EMPTY);
    do
    :: batch ->
        next = ENTRY(link[batch]);
        if
        :: is_young[batch] -> stack_push(EMPTY)
        :: else -> stack_push(SPARE)
        fi;
        batch = next
    :: else -> break
    od
}

inline remote_purge_records()
{
    stack_pop_all(SPARE);
    do
    :: batch ->
        d_step { assert(holder[batch] == _pid && carried[batch] == 0) } /* MADV_DONTNEED */
        next = ENTRY(link[batch]);
        stack_push(SPARE);
        batch = next
    :: else -> break
    od
}

proctype thread(byte calls_left)
{
    byte batch, blocks, seen, below, depth, next, young;
    bool done;
    do
    :: calls_left > 0 ->
        if
        :: d_step {
               with_program -> blocks = with_program & -with_program;
               with_program = with_program - blocks
           }
           remote_send()
        :: skip -> receive_from()
        :: skip -> age_list()
        :: skip -> remote_purge_records()
        fi;
        atomic { calls_left--; batch = 0; blocks = 0; done = false }
    :: else -> break
    od;
    finished++
}

inline check_stack(stack)
{
    i = ENTRY(top[stack]);
    count = 0;
    do
    :: i ->
        assert(holder[i] == ON(stack) && (carried[i] != 0) == (stack == FULL));
        arrive(in_spans, carried[i]);
        holder[i] = 0;
        batches--;
        count++;
        i = ENTRY(link[i])
    :: else -> break
    od;
    assert(stack != FULL || (count <= MAX_DEPTH && link[ENTRY(top[FULL])] >> 2 == count))
}

inline place(stack, these, youth)
{
    batches++;
    carried[batches] = these;
    with_program = with_program - these;
    is_young[batches] = youth;
    holder[batches] = ON(stack);
    link[batches] = (stack == FULL -> (link[top[FULL]] | 3) + 1 : 0) | top[stack];
    top[stack] = batches
}

init
{
    byte i, count;
    atomic {
        read_settings();
        with_program = ALL_BLOCKS;
        /* No batch yet; a list with room for one more; or a full one, with a young batch on top. */
        if
        :: skip
        :: place(FULL, 3, true); place(EMPTY, 0, false); place(SPARE, 0, false)
        :: place(FULL, 3, false); place(FULL, 4, true); place(EMPTY, 0, true)
        fi;
        run thread(calls);
        for (i : 2 .. threads) { run thread(1) }
    }
    await_threads(threads);
    d_step {
        check_stack(FULL);
        check_stack(EMPTY);
        check_stack(SPARE);
        assert(batches == 0 && (with_program | in_spans) == ALL_BLOCKS)
    }
}
