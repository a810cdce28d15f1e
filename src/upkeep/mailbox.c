#include "upkeep/mailbox.h"

#include "platform/os.h"
#include "platform/process.h"

struct mailbox wr_mailbox;

static shared_word copy_of(const shared_word *word)
{
    return (shared_word){shared_load(word, relaxed)};
}

bool wr_mailbox_take(struct letter *letter)
{
    if (!shared_swap(&wr_mailbox.bell, false, relaxed) ||
        !shared_load(wr_process_word(PROCESS_HAS_MAIL), relaxed))
        return false;
    const struct letter *posted = &wr_mailbox.letter;
    *letter =
        (struct letter){copy_of(&posted->id), copy_of(&posted->verb), copy_of(&posted->argument),
                        copy_of(&posted->deadline_ms), copy_of(&posted->seal)};
    if (letter->seal.raw != seal_of(letter) ||
        shared_swap(&wr_mailbox.taken, letter->id.raw, relaxed) == letter->id.raw)
        return false;
    if (wr_os_now_ms() < letter->deadline_ms.raw) return true;
    wr_mailbox_answer(letter, NOT_OBEYED);
    return false;
}

void wr_mailbox_answer(const struct letter *letter, uint64_t result)
{
    uint64_t number = shared_add(&wr_mailbox.answered, 1, relaxed);
    struct answer *answer = &wr_mailbox.answers[number % ANSWERS];
    shared_store(&answer->result, result, relaxed);
    shared_store(&answer->receipt, receipt_for(letter->id.raw, result), relaxed);
}

void wr_mailbox_call_clerk(void)
{
    void (*clerk)(void) = (void (*)(void))shared_load(&wr_mailbox.clerk, relaxed);
    if (clerk && mailbox_rings()) clerk();
}
