#include "ctl/request.h"

#include "ctl/clock.h"
#include "ctl/nudge.h"
#include "ctl/proc.h"

#include <unistd.h>

/* A letter is posted anew while the tool waits, so that of a killed tool soon expires. */
enum { LETTER_LIFE_MS = 1000, POLL_MS = 5, NUDGE_MS = 250 };

/* The target's clock is coarse, and so behind by up to a tick of the kernel's. */
enum { CLOCK_LAG_MS = 30 };

/* Times are by the target's clock. */
struct errand {
    const struct target *target;
    struct letter letter;
    uint64_t end_ms, nudged_ms;
    bool was_taken;
};

/* Tools in different containers may have the same process id, but hardly in the same nanosecond. */
static uint64_t new_id(void)
{
    struct timespec now = {0};
    clock_gettime(CLOCK_REALTIME, &now);
    uint64_t time = (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
    return scramble(scramble(time) + (uint64_t)getpid()) | 1;
}

void ring(const struct target *target)
{
    target_write_byte(target, MEMBER_THERE(target, wr_mailbox, bell), true);
    nudge(target);
}

/* This only spares two tools from overwriting each other again and again. */
static bool is_free(const struct target *target, const struct letter *there, uint64_t now)
{
    return !target_word(target, target->beacon.process_words[PROCESS_HAS_MAIL]) ||
           there->seal.raw != seal_of(there) ||
           there->deadline_ms.raw - now > (uint64_t)2 * LETTER_LIFE_MS;
}

static void post(struct errand *errand, uint64_t deadline_ms)
{
    const struct target *target = errand->target;
    errand->letter.deadline_ms.raw = deadline_ms;
    errand->letter.seal.raw = seal_of(&errand->letter);
    target_write(target, MEMBER_THERE(target, wr_mailbox, letter), &errand->letter,
                 sizeof errand->letter);
    target_write_byte(target, target->beacon.process_words[PROCESS_HAS_MAIL], true);
}

static void press(struct errand *errand, const struct mailbox *box, uint64_t now)
{
    uint64_t deadline_ms = min_size(now + LETTER_LIFE_MS, errand->end_ms);
    bool is_ours = memcmp(&box->letter, &errand->letter, sizeof box->letter) == 0;
    if (!is_ours && !is_free(errand->target, &box->letter, now)) return;
    if (!is_ours || box->letter.deadline_ms.raw < min_size(deadline_ms, now + LETTER_LIFE_MS / 2))
        post(errand, deadline_ms);
    if (box->taken.raw == errand->letter.id.raw) return;
    if (box->bell.raw && now - errand->nudged_ms < NUDGE_MS) return;
    errand->nudged_ms = now;
    ring(errand->target);
}

static void withdraw(const struct errand *errand)
{
    const struct target *target = errand->target;
    if (target_word(target, MEMBER_THERE(target, wr_mailbox, letter.id)) == errand->letter.id.raw)
        target_write(target, MEMBER_THERE(target, wr_mailbox, letter.seal), &(uint64_t){0},
                     sizeof(uint64_t));
}

static _Noreturn void give_up(const struct errand *errand)
{
    const struct target *target = errand->target;
    double seconds = (double)target->patience_ms / 1000;
    withdraw(errand);
    if (errand->was_taken)
        fail(NO_ANSWER, "process %d (%s) took up the request, but has not finished within %g s",
             target->pid, target->name, seconds);
    char state = proc_state(target->pid, proc_living_thread(target->pid));
    const char *reason = state == 'T' || state == 't' ? "it is stopped"
                         : target_word(target, target->beacon.process_words[PROCESS_SCAVENGER_MOOD])
                             ? "its scavenger thread could not be woken"
                             : "it has no scavenger thread, and has not allocated";
    fail(NO_ANSWER,
         "process %d (%s) did not take up the request within %g s: %s; nothing was changed",
         target->pid, target->name, seconds, reason);
}

static const struct answer *answer_to(uint64_t id, const struct mailbox *box)
{
    for (const struct answer *answer = box->answers; answer < box->answers + ANSWERS; answer++)
        if (answer->receipt.raw == receipt_for(id, answer->result.raw)) return answer;
    return NULL;
}

uint64_t request(const struct target *target, enum verb verb, uint64_t argument)
{
    uint64_t lead_ms = (uint64_t)proc_clock_lead_ms(proc_living_thread(target->pid));
    struct errand errand = {.target = target,
                            .letter = {.id = {new_id()}, .verb = {verb}, .argument = {argument}},
                            .end_ms = now_ms() + lead_ms + target->patience_ms};
    for (;; sleep_ms(POLL_MS)) {
        /* The time first: a letter that is found untaken after its deadline stays so. */
        uint64_t now = now_ms() + lead_ms, id = errand.letter.id.raw;
        struct mailbox box;
        if (!target_is_there(target)) target_fail(target, ENDED);
        target_read(target, THERE(target, wr_mailbox), &box, sizeof box);
        errand.was_taken |= box.taken.raw == id;
        const struct answer *answer = answer_to(id, &box);
        if (answer) {
            withdraw(&errand);
            if (answer->result.raw != NOT_OBEYED) return answer->result.raw;
            /* This process was held up for longer than the letter's life. */
            errand.letter.id.raw = new_id();
            errand.was_taken = false;
        } else if (now < errand.end_ms) {
            press(&errand, &box, now);
        } else if (now > errand.end_ms + CLOCK_LAG_MS) {
            give_up(&errand);
        }
    }
}
