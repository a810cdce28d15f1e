#include "api/requests.h"

#include "config/options.h"
#include "mode/mode.h"
#include "page/account.h"
#include "upkeep/lifecycle.h"

/* Not by the public names: in a process with two copies of weir they may be the other's. */
static uint64_t obey(enum verb verb, uint64_t argument)
{
    if (verb == VERB_TRIM) return MODE_CALL(modes_on(), trim)();
    if (verb == VERB_SAMPLE) return wr_lease_begin();
    if (verb != VERB_LIMIT) return NOT_OBEYED;
    uint64_t before = wr_option_set(OPTION_LIMIT, argument);
    if (argument && account_held() > argument) MODE_CALL(modes_on(), trim)();
    return min_size(before, NOT_OBEYED - 1);
}

void wr_requests_obey(void)
{
    struct letter letter;
    if (wr_mailbox_take(&letter))
        wr_mailbox_answer(&letter, obey((enum verb)letter.verb.raw, letter.argument.raw));
    wr_lease_review();
}

void wr_requests_attend(void)
{
    if (mailbox_rings() && !wr_scavenger_ask(false))
        wr_requests_obey();
    else
        wr_lease_review();
}
