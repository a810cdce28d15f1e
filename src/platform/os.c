#include "platform/os.h"

#include "platform/lines.h"

#include <errno.h>
#include <limits.h>
#include <linux/futex.h>
#include <linux/membarrier.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <time.h>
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

static int membarrier_error(int command)
{
    return ERROR_OF("membarrier", syscall(SYS_membarrier, command, 0, 0));
}

bool wr_os_barrier_all_threads(void)
{
    int error = membarrier_error(MEMBARRIER_CMD_PRIVATE_EXPEDITED);
    /* EPERM: the process has not registered yet. */
    if (error == EPERM && membarrier_error(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED) == 0)
        error = membarrier_error(MEMBARRIER_CMD_PRIVATE_EXPEDITED);
    return error == 0;
}

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "a futex is the low half of a word");

void wr_os_wait(shared_word *word, uint64_t value, uint64_t timeout_ms)
{
    struct timespec timeout = {(time_t)(timeout_ms / 1000), (long)(timeout_ms % 1000) * 1000000};
    (void)ERROR_OF("futex", syscall(SYS_futex, word, FUTEX_WAIT_PRIVATE, (uint32_t)value,
                                    timeout_ms == WAIT_FOREVER ? NULL : &timeout));
}

void wr_os_wake_all(shared_word *word)
{
    (void)ERROR_OF("futex", syscall(SYS_futex, word, FUTEX_WAKE_PRIVATE, INT_MAX));
}

void wr_os_yield(void)
{
    (void)ERROR_OF("sched_yield", sched_yield());
}

uint64_t wr_os_now_ms(void)
{
#if WEIR_SEAM
    if (wr_seam.now_ms) return wr_seam.now_ms();
#endif
    struct timespec now = {0};
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

unsigned wr_os_cpu(void)
{
#if WEIR_SEAM
    if (wr_seam.cpu) return wr_seam.cpu();
#endif
    int saved = errno, cpu = sched_getcpu();
    errno = saved;
    return cpu < 0 ? 0 : (unsigned)cpu;
}

uint32_t wr_os_process_id(void)
{
    return (uint32_t)getpid();
}

uint32_t wr_os_thread_id(void)
{
    return (uint32_t)syscall(SYS_gettid);
}

bool wr_os_thread_is_gone(uint32_t thread_id)
{
    return ERROR_OF("tgkill", syscall(SYS_tgkill, getpid(), thread_id, 0)) == ESRCH;
}
