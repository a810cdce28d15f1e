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

/* The second half of that: `fresh` is installed, or unmapped if the slot is taken. */
void *wr_os_install_records(shared_word *slot, void *fresh, size_t bytes);

/* Zeroed memory at this very place. Returns 0, EEXIST if something is there, or ENOMEM. */
int wr_os_map_at(void *start, size_t bytes);

/* How many times the kernel has refused addresses. */
uint64_t wr_os_refusals(void);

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

/* The same to a place that the kernel picks, which takes only the added addresses. NULL on failure.
 */
void *wr_os_move_anywhere(void *start, size_t bytes, size_t new_bytes);

/* Gives pages back, so that they read as zero. False if some may not, as when they are locked. */
bool wr_os_purge(void *start, size_t bytes);

/* Purges the kernel pages that lie wholly inside a range, and returns their size. */
size_t wr_os_purge_inside(void *start, size_t bytes);

/* Asks for or forbids huge pages. False if the kernel has none. */
bool wr_os_advise_huge(void *start, size_t bytes, bool wanted);

/* How a process that asks can have huge pages. A collapse needs Linux 6.1, and would override the
 * system's setting, so that must be known to allow them. For start-up only: it reads a file. */
enum huge_offer { HUGE_BY_FAULT, HUGE_BY_COLLAPSE, NO_HUGE_PAGES };
enum huge_offer wr_os_huge_page_offer(void);

/* Moves a range into huge pages now. True if it is in them, perhaps from before. */
bool wr_os_collapse(void *start, size_t bytes);

/* Splits the huge page, if any, around a kernel page that is about to be given back. The kernel
 * would otherwise count all of it, in the cgroup too, until memory is short. */
void wr_os_split_huge_page(void *address);

/* Whether an aligned 32-bit word can be read and is not 0. The kernel looks, so the word may be one
 * that the program is writing, or has made inaccessible. */
bool wr_os_is_nonzero(const void *word);

/* These two are for calls that report: see wr_os_may_call_kernel(). The first counts all of the
 * range if the kernel will not say. The second sets the low bit of a byte for each kernel page that
 * is in memory, or returns false. */
size_t wr_os_resident_bytes(const void *start, size_t bytes);
bool wr_os_residence(const void *start, size_t bytes, unsigned char *in_memory);
