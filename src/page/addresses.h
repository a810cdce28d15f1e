/* The heap's addresses, which grow and shrink with what it holds. They count under `ulimit -v` and
 * strict overcommit, fill a core dump, and are all in memory under mlockall().
 *
 *   a granule   by                                              becomes
 *   vacant      anyone, with a CAS on `vacant`                  that thread's
 *   a thread's  that thread, once the kernel has mapped it      mapped, with all its tiles held
 *   mapped      whoever holds all its tiles, if nobody pins     vacant
 *
 * A vacant granule is mapped again where it was. Only a thread that has every granule of a region
 * may move its `base`, and the others read that after their CAS, so ABA is harmless.
 *
 * All of it is lock-free. A stopped thread keeps the addresses of one region. */
#pragma once

#include "page/region.h"

/* How many times addresses have been opened. */
uint64_t wr_addresses_opened(void);
#define WHATEVER_WAS_OPENED UINT64_MAX

/* Maps a stretch of at least this many `tiles`, all of them held by the caller and not yet charged.
 * False on failure, or if wr_addresses_opened() is no longer `opened`: a crowd that finds the heap
 * full needs one stretch, not one each. */
bool wr_addresses_open(size_t tiles, uint64_t opened, struct tiles *stretch);

/* Unmaps a stretch all of whose tiles the caller holds. False if it stays as it was. */
bool wr_addresses_close(struct tiles stretch);

/* Whether more is mapped than the heap has use for, and when it last wanted more. */
bool wr_addresses_are_spare(void);
uint64_t wr_addresses_opened_ms(void);

/* For system calls on granules that the caller does not hold. Returns those that stay mapped until
 * it unpins. */
uint64_t wr_addresses_pin(struct region *region);
void wr_addresses_unpin(struct region *region);
