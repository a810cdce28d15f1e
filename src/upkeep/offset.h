/* Growth is offset. When the heap passes its peak, as much goes back of what is free but held:
 * dirty runs that did not fit, kept mappings, and the free kernel pages of spans that nobody takes
 * blocks from. It happens before the program touches the new memory, and waits for no delay.
 *
 * Only a new peak counts, and each raises the next a little, so a steady load soon makes no system
 * call. The work is in proportion to the growth, whatever the size of the heap. Lock-free. */
#pragma once

/* After an allocation. */
void wr_offset_growth(void);

/* Lets the peak follow a heap that has shrunk. */
void wr_offset_tick(void);
