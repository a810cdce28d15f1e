#include "platform/memory.h"

#include "platform/lines.h"
#include "platform/syscall.h"

#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/shm.h>

/* Older headers lack MADV_COLD and MADV_COLLAPSE. */
enum { ADVICE_COLD = 20, ADVICE_COLLAPSE = 25 };

#if defined(__SANITIZE_ADDRESS__)
#define SANITIZER_WATCHES 1
#elif defined(__has_feature)
#define SANITIZER_WATCHES (__has_feature(address_sanitizer) || WEIR_TSAN)
#else
#define SANITIZER_WATCHES WEIR_TSAN
#endif

/* A sanitizer learns of mappings through its wrappers of libc's functions. */
#if SANITIZER_WATCHES
#define MAPPING_CALL(name, ...)                                          \
    __extension__({                                                      \
        int saved = errno;                                               \
        long outcome = SEAM_FAILS(#name) ? -1 : (long)name(__VA_ARGS__); \
        if (outcome == -1) outcome = -errno;                             \
        errno = saved;                                                   \
        outcome;                                                         \
    })
#else
#define MAPPING_CALL SYSTEM_CALL
#endif

/* Any thread. */
static shared_word refusals;

size_t wr_os_page_size(void)
{
#if defined(__x86_64__)
    return 4 * KIB;
#else
    return (size_t)__getpagesize(); /* the name that programs do not wrap */
#endif
}

uint64_t wr_os_refusals(void)
{
    return shared_load(&refusals, relaxed);
}

static char *address_or_refusal(long result)
{
    if (!call_failed(result)) return (char *)result;
    shared_add(&refusals, 1, relaxed);
    return NULL;
}

static char *map(uintptr_t hint, size_t bytes)
{
    return address_or_refusal(MAPPING_CALL(mmap, (void *)hint, bytes, PROT_READ | PROT_WRITE,
                                           MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
}

/* A hint, since some sandboxes kill for MAP_FIXED_NOREPLACE and old kernels ignore it. */
static int map_by_hint(void *start, size_t bytes)
{
    char *mapped = map((uintptr_t)start, bytes);
    if (mapped == start) return 0;
    if (mapped) wr_os_unmap(mapped, bytes);
    return mapped ? EEXIST : ENOMEM;
}

int wr_os_map_at(void *start, size_t bytes)
{
    int error = map_by_hint(start, bytes);
    /* Linux 6.7 to 6.12 follow the hint of a large mapping only if 2 MiB more are free there. */
    if (error != EEXIST || map_by_hint(start, wr_os_page_size()) != 0) return error;
    if (wr_os_grow(start, wr_os_page_size(), bytes) == 0) return 0;
    wr_os_unmap(start, wr_os_page_size());
    return error;
}

void *wr_os_map_records(size_t bytes)
{
    void *start = map(0, bytes);
    if (start) wr_os_advise_huge(start, bytes, false);
    return start;
}

void *wr_os_install_records(shared_word *slot, void *fresh, size_t bytes)
{
    uint64_t present = 0;
    /* Acquire and release: pair with each other and with the acquire below, so the mapping comes
     * before any use of it. */
    if (shared_cas(slot, &present, (uintptr_t)fresh, acq_rel)) return fresh;
    wr_os_unmap(fresh, bytes);
    return (void *)present;
}

void *wr_os_map_records_once(shared_word *slot, size_t bytes)
{
    /* Acquire: pairs with the release in wr_os_install_records(). */
    uint64_t present = shared_load(slot, acquire);
    if (present) return (void *)present;
    void *fresh = wr_os_map_records(bytes);
    return fresh ? wr_os_install_records(slot, fresh, bytes) : NULL;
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
    return MAPPING_CALL(munmap, start, bytes) == 0;
}

/* ThreadSanitizer does not follow mremap, and would judge the new owner of an address by the
 * accesses of the old one. Callers copy instead. */
int wr_os_grow(void *start, size_t bytes, size_t new_bytes)
{
    long result = WEIR_TSAN ? -ENOSYS : SYSTEM_CALL(mremap, start, bytes, new_bytes, 0);
    return call_failed(result) ? (int)-result : 0;
}

bool wr_os_move(void *start, size_t bytes, void *target, size_t new_bytes)
{
    /* Some kernels unmap the target early on. After a later failure another thread may already have
     * mapped something there, so the target is ours to unmap only if the call was never made. */
    if (SEAM_ERROR("mremap")) {
        wr_os_unmap(target, new_bytes);
        return false;
    }
    return address_or_refusal(
        UNSEEN_CALL(mremap, start, bytes, new_bytes, MREMAP_MAYMOVE | MREMAP_FIXED, target));
}

void *wr_os_move_anywhere(void *start, size_t bytes, size_t new_bytes)
{
    return address_or_refusal(SYSTEM_CALL(mremap, start, bytes, new_bytes, MREMAP_MAYMOVE));
}

static bool advise(void *start, size_t bytes, int advice)
{
    return SYSTEM_CALL(madvise, start, bytes, advice) == 0;
}

/* Some emulators answer every madvise with success and do nothing. calloc would then hand out old
 * data, so the first purge tries it out. */
static bool purges_are_ignored(void)
{
    enum { UNKNOWN, OBEYED, IGNORED };
    static shared_word verdict; /* any thread; all find the same */
    uint64_t found = shared_load(&verdict, relaxed);
    volatile char *page = found == UNKNOWN ? map(0, wr_os_page_size()) : NULL;
    if (!page) return found == IGNORED;
    *page = 1;
    /* A refusal, as under mlockall, is an honest answer too. */
    found = advise((char *)page, wr_os_page_size(), MADV_DONTNEED) && *page ? IGNORED : OBEYED;
    shared_store(&verdict, found, relaxed);
    wr_os_unmap((char *)page, wr_os_page_size());
    return found == IGNORED;
}

bool wr_os_purge(void *start, size_t bytes)
{
    return !purges_are_ignored() && advise(start, bytes, MADV_DONTNEED);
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

enum huge_offer wr_os_huge_page_offer(void)
{
    /* It is 1 if they are off altogether, and more if the advice still brings them. */
    if (SYSTEM_CALL(prctl, PR_GET_THP_DISABLE, 0, 0, 0, 0) == 1) return NO_HUGE_PAGES;
    int saved = errno;
    struct lines lines;
    struct text line;
    enum huge_offer offer = HUGE_BY_FAULT;
    if (wr_lines_open(&lines, "/sys/kernel/mm/transparent_hugepage/enabled")) {
        if (!wr_lines_next(&lines, &line) || memmem(line.start, line.length, "[never]", 7))
            offer = NO_HUGE_PAGES;
        else if (advise(NULL, 0, ADVICE_COLLAPSE)) /* an empty range tests the advice alone */
            offer = HUGE_BY_COLLAPSE;
        wr_lines_close(&lines);
    }
    errno = saved;
    return offer;
}

bool wr_os_collapse(void *start, size_t bytes)
{
    return advise(start, bytes, ADVICE_COLLAPSE);
}

void wr_os_split_huge_page(void *address)
{
    /* The kernel has to split a huge page in order to age a part of it. */
    advise(address, wr_os_page_size(), ADVICE_COLD);
}

bool wr_os_is_nonzero(const void *word)
{
    /* If the word is 0, this wakes no waiter and moves none. */
    return !SEAM_ERROR("futex_compare") &&
           UNSEEN_CALL(futex, word, FUTEX_CMP_REQUEUE_PRIVATE, 0, 0, word, 0) == -EAGAIN;
}

size_t wr_os_resident_bytes(const void *start, size_t bytes)
{
    unsigned char in_memory[512];
    size_t page = wr_os_page_size(), resident = 0;
    for (size_t done = 0, step; done < bytes; done += step) {
        step = min_size(bytes - done, sizeof in_memory * page);
        if (!wr_os_residence((const char *)start + done, step, in_memory)) {
            resident += step;
            continue;
        }
        for (size_t i = 0; i * page < step; i++) resident += (in_memory[i] & 1) * page;
    }
    return resident;
}

bool wr_os_residence(const void *start, size_t bytes, unsigned char *in_memory)
{
    int saved = errno;
    bool known = !SEAM_FAILS("mincore") && mincore((void *)start, bytes, in_memory) == 0;
    errno = saved;
    return known;
}
