/* The values of PROCESS_SCAVENGER_MOOD, on which the scavenger sleeps.
 *
 *   from              by                       to
 *   ABSENT            a starter                STARTING; then the new thread says AWAKE
 *   STARTING          the same starter         ABSENT, if no thread is to be had
 *   AWAKE             the scavenger            DROWSY, after a pass that left nothing
 *   DROWSY            the scavenger            ASLEEP, after another one
 *   DROWSY, ASLEEP    any slow path            AWAKE
 *   DROWSY, ASLEEP    weir-ctl                 AWAKE, while it holds the scavenger stopped
 *   any               the scavenger, or fork   ABSENT
 *   ABSENT            the scavenger            AWAKE, if a thread was created just as it left
 *
 * A slow path that still reads AWAKE has done its work a whole tick before the pass that follows
 * DROWSY, so no ordering is needed; a miss would only leave memory for the next wake. */
#pragma once

enum mood { ABSENT, STARTING, AWAKE, DROWSY, ASLEEP };
