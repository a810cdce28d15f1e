/* The system calls that map memory and give it back. None of these functions changes errno,
 * allocates, or is a cancellation point. */
#pragma once

#include "platform/atomic.h"

size_t wr_os_page_size(void);

/* Zeroed memory for weir's own records, never backed by huge pages. NULL on failure. */
void *wr_os_map_records(size_t bytes);

/* The records that `slot` points to, mapped now if it is still 0. Of several racing threads one
 * wins, and the others use its mapping. NULL on failure. */
void *wr_os_map_records_once(shared_word *slot, size_t bytes);

/* Zeroed memory aligned to a power of two. NULL on failure. */
void *wr_os_map_aligned(size_t bytes, size_t alignment);

/* False if the mapping stays as it was. */
bool wr_os_unmap(void *start, size_t bytes);

/* Lengthens a mapping where it is. Returns 0, ENOMEM if it might grow elsewhere, or another error,
 * as when the program has split it with mprotect() or madvise(). */
int wr_os_grow(void *start, size_t bytes, size_t new_bytes);

/* Moves a mapping's pages over `target`, which is a mapping of `new_bytes`. On failure the source
 * is whole, and `target` is no longer the caller's. */
bool wr_os_move(void *start, size_t bytes, void *target, size_t new_bytes);

/* Gives pages back, so that they read as zero. False if some may not, as when they are locked. */
bool wr_os_purge(void *start, size_t bytes);

/* Purges the kernel pages that lie wholly inside a range, and returns their size. */
size_t wr_os_purge_inside(void *start, size_t bytes);

/* Asks for or forbids huge pages. False if the kernel has none. */
bool wr_os_advise_huge(void *start, size_t bytes, bool wanted);

/* Whether the system's setting lets a process that asks have huge pages. It reads a file. */
bool wr_os_offers_huge_pages(void);

/* Moves a range into huge pages now, whatever that setting is. False before Linux 6.1. */
bool wr_os_collapse(void *start, size_t bytes);

/* How many page faults the process has taken; 0 if the kernel will not say. */
uint64_t wr_os_page_faults(void);

/* How much of a range is in memory; all of it if the kernel will not say. */
size_t wr_os_resident_bytes(const void *start, size_t bytes);

/* Whether the process runs under a limit on its address space or data. */
bool wr_os_address_space_is_limited(void);
