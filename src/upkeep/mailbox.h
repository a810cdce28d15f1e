/* Where weir-ctl leaves its requests. It writes through /proc/PID/mem, so it has no atomic
 * operation wider than a byte, and may be killed or meet another tool between any two.
 *
 *   who           does
 *   a tool        writes the letter, sets PROCESS_HAS_MAIL, and rings the bell until it is taken
 *   a thread      silences the bell; drops a letter whose seal is wrong; swaps its id into `taken`
 *   that thread   unless the id was there already: obeys if the deadline has not passed, and
 * answers
 *
 * A torn letter, or a mixture of two, fails its seal. A tool whose letter has been overwritten
 * posts it again, and every verb can bear to be obeyed twice. A fork clears PROCESS_HAS_MAIL. The
 * thread reads the clock after it has set `taken`, so a letter that is not taken by its deadline is
 * never obeyed. Nobody in the process waits, and the seals stand in for any ordering. */
#pragma once

#include "platform/atomic.h"
#include "platform/hash.h"

enum verb {
    VERB_TRIM = 1, /* gives the bytes that went back */
    VERB_LIMIT,    /* takes the limit, and gives the one before */
    VERB_SAMPLE,   /* gives the number of the session: see mode/profiled.h */
};

/* The result of a letter that came too late. */
#define NOT_OBEYED UINT64_MAX

struct letter {
    shared_word id; /* random, and not 0 */
    shared_word verb, argument;
    shared_word deadline_ms; /* by wr_os_now_ms() */
    shared_word seal;
};

/* The latest few are kept, for a tool that looks only after others have been served. */
enum { ANSWERS = 16 };

struct answer {
    shared_word result, receipt;
};

struct mailbox {
    OWN_LINE shared_word bell; /* every slow path reads it */
    shared_word clerk;         /* the function that answers it; set once, by a constructor */
    struct letter letter;      /* written by tools */
    shared_word taken, answered;
    struct answer answers[ANSWERS];
};
FILLS_WHOLE_LINES(struct mailbox);

extern HIDDEN struct mailbox wr_mailbox;

/* For a letter that only the caller has. */
static inline uint64_t seal_of(const struct letter *letter)
{
    uint64_t seal = scramble(scramble(letter->id.raw) + letter->verb.raw);
    return scramble(scramble(seal + letter->argument.raw) + letter->deadline_ms.raw);
}

static inline uint64_t receipt_for(uint64_t id, uint64_t result)
{
    return scramble(scramble(id) + result);
}

ALWAYS_INLINE bool mailbox_rings(void)
{
    return shared_peek(&wr_mailbox.bell);
}

/* True if the caller has taken a letter, and owes an answer. */
bool wr_mailbox_take(struct letter *letter);
void wr_mailbox_answer(const struct letter *letter, uint64_t result);

/* For the scavenger, which is below the layers that can obey. */
void wr_mailbox_call_clerk(void);
