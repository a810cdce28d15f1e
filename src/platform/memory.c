#include "platform/memory.h"

#include "platform/lines.h"

#include <errno.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

/* Makes a call that returns -1 on failure. Gives 0 or the error, and leaves errno alone. */
#define ERROR_OF(name, call)                                              \
    __extension__({                                                       \
        int saved = errno;                                                \
        int failure = SEAM_FAILS(name) || (long)(call) == -1 ? errno : 0; \
        errno = saved;                                                    \
        failure;                                                          \
    })

size_t wr_os_page_size(void)
{
    return (size_t)getpagesize();
}

static char *map(uintptr_t hint, size_t bytes)
{
    void *start = NULL;
    int error = ERROR_OF("mmap", start = mmap((void *)hint, bytes, PROT_READ | PROT_WRITE,
                                              MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
    return error ? NULL : start;
}

void *wr_os_map_records(size_t bytes)
{
    void *start = map(0, bytes);
    if (start) wr_os_advise_huge(start, bytes, false);
    return start;
}

void *wr_os_map_records_once(shared_word *slot, size_t bytes)
{
    /* Acquire and release: pair with each other, so the mapping comes before any use of it. */
    uint64_t present = shared_load(slot, acquire);
    if (present) return (void *)present;
    void *fresh = wr_os_map_records(bytes);
    if (!fresh || shared_cas(slot, &present, (uintptr_t)fresh, acq_rel)) return fresh;
    wr_os_unmap(fresh, bytes);
    return (void *)present;
}

/* Padding that cannot be unmapped was never touched, so it costs only address space. */
static void *map_with_padding(size_t bytes, size_t alignment)
{
    size_t padded;
    if (__builtin_add_overflow(bytes, alignment, &padded)) return NULL;
    char *start = map(0, padded);
    if (!start) return NULL;
    /* The kernel fills gaps from the top, so the highest fit leaves no hole behind. */
    char *aligned = (char *)round_down((uintptr_t)start + alignment, alignment);
    size_t before = (size_t)(aligned - start);
    wr_os_unmap(start, before);
    if (before < alignment) wr_os_unmap(aligned + bytes, alignment - before);
    return aligned;
}

/* For when the address space has room for the mapping but not for its padding. */
static void *map_without_padding(size_t bytes, size_t alignment)
{
    uintptr_t hint = 0;
    for (int attempt = 0; attempt < 2; attempt++) {
        char *start = map(hint, bytes);
        if (!start || (uintptr_t)start % alignment == 0) return start;
        wr_os_unmap(start, bytes);
        hint = round_down((uintptr_t)start, alignment);
    }
    return NULL;
}

void *wr_os_map_aligned(size_t bytes, size_t alignment)
{
    void *start = map_with_padding(bytes, alignment);
    return start ? start : map_without_padding(bytes, alignment);
}

bool wr_os_unmap(void *start, size_t bytes)
{
    return ERROR_OF("munmap", munmap(start, bytes)) == 0;
}

/* ThreadSanitizer does not follow mremap, and would judge the new owner of an address by the
 * accesses of the old one. Callers copy instead. */
int wr_os_grow(void *start, size_t bytes, size_t new_bytes)
{
    return WEIR_TSAN ? ENOSYS : ERROR_OF("mremap", mremap(start, bytes, new_bytes, 0));
}

bool wr_os_move(void *start, size_t bytes, void *target, size_t new_bytes)
{
    /* Some kernels unmap the target early on. After a later failure another thread may already have
     * mapped something there, so the target is ours to unmap only if the call was never made. */
    bool called = false;
    int flags = MREMAP_MAYMOVE | MREMAP_FIXED;
    if (ERROR_OF("mremap", (called = true, mremap(start, bytes, new_bytes, flags, target))) == 0)
        return true;
    if (!called) wr_os_unmap(target, new_bytes);
    return false;
}

static bool advise(void *start, size_t bytes, int advice)
{
    return ERROR_OF("madvise", madvise(start, bytes, advice)) == 0;
}

bool wr_os_purge(void *start, size_t bytes)
{
    return advise(start, bytes, MADV_DONTNEED);
}

size_t wr_os_purge_inside(void *start, size_t bytes)
{
    uintptr_t low = round_up((uintptr_t)start, wr_os_page_size());
    uintptr_t high = round_down((uintptr_t)start + bytes, wr_os_page_size());
    return low < high && wr_os_purge((void *)low, high - low) ? high - low : 0;
}

bool wr_os_advise_huge(void *start, size_t bytes, bool wanted)
{
    return advise(start, bytes, wanted ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
}

bool wr_os_offers_huge_pages(void)
{
    int saved = errno;
    struct lines lines;
    struct text line;
    bool offered = false;
    if (wr_lines_open(&lines, "/sys/kernel/mm/transparent_hugepage/enabled")) {
        offered = wr_lines_next(&lines, &line) && !memmem(line.start, line.length, "[never]", 7);
        wr_lines_close(&lines);
    }
    errno = saved;
    return offered;
}

bool wr_os_collapse(void *start, size_t bytes)
{
    enum { COLLAPSE = 25 }; /* MADV_COLLAPSE, which glibc defines only from 2.37 on */
    return advise(start, bytes, COLLAPSE);
}

uint64_t wr_os_page_faults(void)
{
    struct rusage usage = {0};
    (void)ERROR_OF("getrusage", getrusage(RUSAGE_SELF, &usage));
#if WEIR_SEAM
    if (wr_seam.page_faults) return wr_seam.page_faults();
#endif
    return (uint64_t)usage.ru_minflt;
}

size_t wr_os_resident_bytes(const void *start, size_t bytes)
{
    unsigned char in_memory[2048];
    size_t page = wr_os_page_size(), resident = 0;
    for (size_t done = 0, step; done < bytes; done += step) {
        step = min_size(bytes - done, sizeof in_memory * page);
        if (ERROR_OF("mincore", mincore((char *)start + done, step, in_memory))) {
            resident += step;
            continue;
        }
        for (size_t i = 0; i * page < step; i++) resident += (in_memory[i] & 1) * page;
    }
    return resident;
}

static bool is_limited(int resource)
{
    struct rlimit limit = {RLIM_INFINITY, RLIM_INFINITY};
    (void)ERROR_OF("getrlimit", getrlimit(resource, &limit));
    return limit.rlim_cur != RLIM_INFINITY;
}

bool wr_os_address_space_is_limited(void)
{
    return is_limited(RLIMIT_AS) || is_limited(RLIMIT_DATA);
}
