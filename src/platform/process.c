/* A mark is the place of a thread's control block, and the id that libc keeps there. The kernel,
 * or musl itself, clears that id when the thread ends, and futex compares it without a fault if the
 * block has been unmapped since.
 *
 * Of the threads of earlier generations only one lives: the survivor, which forked. It knows itself
 * by the old generation in its thread-local data. Until it has spoken, any of them may be it. */
#include "platform/process.h"

#include "platform/libc.h"
#include "platform/os.h"
#include "platform/syscall.h"

#include <linux/futex.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <time.h>

enum { ID_BITS = 22, PLACE_UNIT = 32, MAX_CONTROL_BLOCK_BYTES = 4096 };

/* Newer glibcs keep a state up to this in the id's stead, which changes while the thread lives. */
enum { MAX_JOIN_STATE = 3 };

/* A mark has room for 47 bits of an address. Any others are taken to be those of weir's first
 * mapping, and a thread whose block lies elsewhere has no id in its mark. */
#define PLACE_RANGE ((uint64_t)PLACE_UNIT << (64 - ID_BITS))

struct words {
    struct {
        OWN_LINE shared_word word;
    } lines[PROCESS_WORDS];
};

static struct words never_wiped;

/* Any thread. Relaxed throughout: each word stands alone, and the page starts as zeros. */
static struct {
    OWN_LINE shared_word words; /* set once, to the wiped page or `never_wiped` */
    shared_word generations;
    shared_word id_offset; /* set once: from a place to the id there; 0 if unknown */
} process;

LIBC_ALIGNS_THREADS(PLACE_UNIT) static THREAD_LOCAL shared_word generation_seen;

static bool advise_wiping(long page)
{
    /* Some emulators accept any advice, and follow none. */
    return UNSEEN_CALL(madvise, page, 0, -1) == -EINVAL &&
           UNSEEN_CALL(madvise, page, sizeof(struct words), MADV_WIPEONFORK) == 0;
}

/* Where the kernel does not know: the one word of the control block that equals the id, or 0. */
static uintptr_t search_for_thread_id(void)
{
    const uint32_t *block = (const uint32_t *)pthread_self(), *found = NULL;
    uint32_t id = wr_os_thread_id();
    for (const uint32_t *word = block; word < block + LIBC_ID_REACH; word++) {
        if (*word != id || (found && word == found + LIBC_ID_TO_STATE)) continue;
        if (found) return 0;
        found = word;
    }
    return (uintptr_t)found;
}

static bool is_in_control_block(uintptr_t address)
{
    uintptr_t distance = address - thread_pointer();
    return min_size(distance, -distance) < MAX_CONTROL_BLOCK_BYTES;
}

static void find_thread_id(uintptr_t mapping)
{
    uintptr_t address = 0;
    if (wr_os_may_call_kernel() &&
        (!LIBC_TELLS_KERNEL_OF_ID || UNSEEN_CALL(prctl, PR_GET_TID_ADDRESS, &address) != 0))
        address = search_for_thread_id();
    if (!is_in_control_block(address)) return;
    uint64_t unknown = 0;
    uint64_t offset = round_down(mapping, PLACE_RANGE) + address - thread_pointer();
    (void)shared_cas(&process.id_offset, &unknown, offset, relaxed);
}

/* During start-up, since a constructor asks for the generation. */
static NOINLINE uint64_t set_up(void)
{
    long page = UNSEEN_CALL(mmap, 0, sizeof(struct words), PROT_READ | PROT_WRITE,
                            MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    find_thread_id(call_failed(page) ? 0 : (uintptr_t)page);
    uint64_t chosen = (uintptr_t)&never_wiped, present = 0;
    if (!call_failed(page) && advise_wiping(page)) chosen = (uint64_t)page;
    if (!shared_cas(&process.words, &present, chosen, relaxed)) chosen = present;
    if (!call_failed(page) && chosen != (uint64_t)page)
        (void)UNSEEN_CALL(munmap, page, sizeof(struct words));
    return chosen;
}

ALWAYS_INLINE struct words *words(void)
{
    uint64_t present = shared_load(&process.words, relaxed);
    return (struct words *)(likely(present) ? present : set_up());
}

shared_word *wr_process_word(enum process_word word)
{
    return &words()->lines[word].word;
}

bool wr_process_sees_every_fork(void)
{
    return words() != &never_wiped;
}

static uint64_t own_place(void)
{
    return thread_pointer() / PLACE_UNIT << ID_BITS;
}

static void speak_as_survivor(void)
{
    shared_store(wr_process_word(PROCESS_SURVIVOR), own_place(), relaxed);
}

/* A signal handler that comes in between does the same, with the same result. */
static NOINLINE uint32_t enter_generation(uint64_t current)
{
    if (!current) {
        uint64_t fresh = shared_add(&process.generations, 1, relaxed) + 1;
        if (shared_cas(wr_process_word(PROCESS_GENERATION), &current, fresh, relaxed))
            current = fresh;
    }
    uint64_t before = shared_swap(&generation_seen, current, relaxed);
    if (before && before != current) speak_as_survivor();
    return (uint32_t)current;
}

uint32_t wr_process_generation(void)
{
    uint64_t current = shared_load(&words()->lines[PROCESS_GENERATION].word, relaxed);
    bool is_known = current && current == shared_peek(&generation_seen);
    return likely(is_known) ? (uint32_t)current : enter_generation(current);
}

void wr_process_after_fork(void)
{
    if (!wr_process_sees_every_fork()) never_wiped = (struct words){0};
    speak_as_survivor();
}

static const uint32_t *id_at(uint64_t mark, uint64_t id_offset)
{
    return (const uint32_t *)((mark >> ID_BITS) * PLACE_UNIT + id_offset);
}

uint64_t wr_thread_mark(void)
{
    uint64_t place = own_place(), offset = shared_load(&process.id_offset, relaxed);
    bool fits =
        thread_pointer() % PLACE_UNIT == 0 && is_in_control_block((uintptr_t)id_at(place, offset));
    uint32_t id = offset && fits ? *id_at(place, offset) : 0;
    return id >> ID_BITS ? place : place | id;
}

/* Gives -ETIMEDOUT if equal, -EAGAIN if not. The deadline is long past, so it never sleeps. */
static long compare(uint64_t mark, uint64_t value)
{
    const uint32_t *word = id_at(mark, shared_load(&process.id_offset, relaxed));
    return UNSEEN_CALL(futex, word, FUTEX_WAIT_BITSET_PRIVATE, value, &(struct timespec){0}, NULL,
                       FUTEX_BITSET_MATCH_ANY);
}

bool wr_thread_is_gone(uint64_t mark, uint32_t generation)
{
    uint64_t id = mark & bit_range(0, ID_BITS);
    if (generation != wr_process_generation()) {
        uint64_t survivor = shared_load(wr_process_word(PROCESS_SURVIVOR), relaxed);
        return survivor && survivor != mark - id;
    }
    if (!id) return false;
    long result = compare(mark, id);
    if (result != -EAGAIN) return result == -EFAULT;
    if (id > MAX_JOIN_STATE && wr_process_sees_every_fork()) return true;
    /* An unseen fork changes the id too. But no living thread has 0, or the -1 of a join. */
    return compare(mark, 0) == -ETIMEDOUT || compare(mark, UINT32_MAX) == -ETIMEDOUT;
}

bool wr_thread_is_alive(uint64_t mark)
{
    uint64_t id = mark & bit_range(0, ID_BITS);
    return id > MAX_JOIN_STATE && compare(mark, id) == -ETIMEDOUT;
}

bool wr_thread_may_be_borrowed(void)
{
    uint64_t id = wr_thread_mark() & bit_range(0, ID_BITS);
    return id > MAX_JOIN_STATE && id != wr_os_thread_id();
}
