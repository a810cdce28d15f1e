/* Doing what weir-ctl asks. The scavenger does it if there is one, and otherwise a slow path, on
 * its way in. Lock-free, and leaves errno alone. */
#pragma once

#include "mode/profiled.h"
#include "upkeep/mailbox.h"

/* For a slow path, and for the scavenger. */
void wr_requests_attend(void);
void wr_requests_obey(void);

ALWAYS_INLINE void attend_to_requests(void)
{
    if (unlikely(mailbox_rings() || is_leased())) wr_requests_attend();
}
