/* What the models share. In each, a statement is at most one atomic operation of the C code, and an
 * inline has the name of the function that it stands for. "Ghost" variables record the truth, for
 * the assertions alone. */

/* From the environment, so that one verifier serves every size and every planted bug. The first
 * thread makes `calls` calls, and each other makes one. `local` tells spin that they are constant. */
local byte threads, calls, bug;

byte finished;

inline read_settings()
{
    c_code {
        now.threads = atoi(getenv("MODEL_THREADS"));
        now.calls = atoi(getenv("MODEL_CALLS"));
        now.bug = atoi(getenv("MODEL_BUG"));
    }
}

/* Lock-freedom. Threads make a bounded number of calls and no schedule is assumed fair, so any
 * cycle is a thread that runs for ever while the others are stopped. `pan -a` reports it as an
 * acceptance cycle through this label, and a thread that blocks as an invalid end state. */
inline await_threads(count)
{
    skip;
accept_while_at_work:
    finished == count
}

/* As shared_cas(): a failure updates `expected`. */
inline cas(place, expected, desired, success)
{
    d_step {
        success = (place == expected);
        if
        :: success -> place = desired
        :: else -> expected = place
        fi
    }
}

#define BIT(n) (1 << (n))
#define COUNT_BITS(x) (((x) & 1) + ((x) >> 1 & 1) + ((x) >> 2 & 1) + ((x) >> 3 & 1))
