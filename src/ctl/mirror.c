#include "ctl/mirror.h"

#include "ctl/clock.h"
#include "platform/memory.h"
#include "rcu/queue.h"

#include <setjmp.h>
#include <unistd.h>

/* Last, since it renames things: these then declare the functions that are defined below. */
#include "ctl/afar.h"
uint64_t afar_pending_bytes(void);
void afar_options_load(void);
uint32_t afar_process_id(void);
bool afar_residence(const void *start, size_t bytes, unsigned char *in_memory);
size_t afar_resident_bytes(const void *start, size_t bytes);
shared_word *afar_process_word(enum process_word word);

/* Only the pages that a census looks at are copied, so it touches what the process's own would. */
enum { PAGE_BYTES = 4096, COPIES = 4096, ATTEMPTS = 3, STEPS_PER_CHECK = 4096 };
#define PAGE_IS_PRESENT ((uint64_t)1 << 63)

static const struct target *target;
static jmp_buf escape;
static uint64_t cpu_deadline_ms;
static uintptr_t copied[COPIES]; /* the address of each copy plus one, or 0 */
static char copies[COPIES][PAGE_BYTES];

static _Noreturn void abandon(void)
{
    longjmp(escape, 1);
}

static bool is_overdue(void)
{
    return clock_ms(CLOCK_PROCESS_CPUTIME_ID) > cpu_deadline_ms;
}

/* Every loop of a census comes here, so none is endless. */
static void take_step(void)
{
    static unsigned steps;
    if (++steps % STEPS_PER_CHECK == 0 && is_overdue()) abandon();
}

/* The census names a variable by this program's own, unused, copy of it. */
static uintptr_t address_there(const void *here)
{
#define TRANSLATE(name)                                   \
    if ((uintptr_t)here - (uintptr_t)&name < sizeof name) \
        return THERE(target, name) + ((uintptr_t)here - (uintptr_t)&name);
    FOR_EACH_COUNTED(TRANSLATE)
    return (uintptr_t)here;
}

uint64_t afar_load(const void *word)
{
    take_step();
    uintptr_t address = address_there(word), page = round_down(address, PAGE_BYTES);
    if (address % sizeof(uint64_t)) abandon();
    size_t slot = scramble(page) % COPIES;
    if (copied[slot] != page + 1) {
        if (!target_try_read(target, page, copies[slot], PAGE_BYTES)) abandon();
        copied[slot] = page + 1;
    }
    uint64_t value;
    memcpy(&value, copies[slot] + (address - page), sizeof value);
    return value;
}

bool afar_residence(const void *start, size_t bytes, unsigned char *in_memory)
{
    uint64_t entries[GRANULE_BYTES / PAGE_BYTES];
    size_t page = wr_os_page_size(), count = (bytes + page - 1) / page;
    off_t at = (off_t)((uintptr_t)start / page * sizeof *entries);
    take_step();
    if (pread(target->pagemap, entries, count * sizeof *entries, at) !=
        (ssize_t)(count * sizeof *entries))
        return false;
    for (size_t i = 0; i < count; i++) in_memory[i] = (entries[i] & PAGE_IS_PRESENT) != 0;
    return true;
}

size_t afar_resident_bytes(const void *start, size_t bytes)
{
    unsigned char in_memory[GRANULE_BYTES / PAGE_BYTES];
    size_t page = wr_os_page_size(), resident = 0;
    if (bytes >> ADDRESS_BITS) abandon();
    for (size_t done = 0; done < bytes; done += GRANULE_BYTES) {
        size_t step = min_size(bytes - done, GRANULE_BYTES);
        bool known = afar_residence((const char *)start + done, step, in_memory);
        for (size_t i = 0; i * page < step; i++) resident += !known || in_memory[i] ? page : 0;
    }
    return resident;
}

uint64_t afar_pending_bytes(void)
{
    uint64_t bytes = 0;
    uintptr_t next = target->rcu_queues_at ? afar_load((void *)target->rcu_queues_at) : 0;
    for (const struct retired_queue *queue; (queue = (void *)next);
         next = afar_load(&queue->next)) {
        uint64_t freed = afar_load(&queue->freed_bytes), retired = afar_load(&queue->retired_bytes);
        bytes += retired - min_size(retired, freed);
    }
    return bytes;
}

void afar_options_load(void) {}

uint32_t afar_process_id(void)
{
    return (uint32_t)target->pid;
}

shared_word *afar_process_word(enum process_word word)
{
    return (shared_word *)target->beacon.process_words[word];
}

static bool attempt(void (*read)(void *context), void *context)
{
    memset(copied, 0, sizeof copied);
    if (setjmp(escape)) return false;
    uint8_t uncounted;
    if (!target_try_read(target, THERE(target, wr_heaps_are_uncounted), &uncounted, 1))
        return false;
    wr_heaps_are_uncounted = uncounted != 0;
    read(context);
    return true;
}

enum status mirror_run(const struct target *chosen, void (*read)(void *context), void *context)
{
    target = chosen;
    cpu_deadline_ms = clock_ms(CLOCK_PROCESS_CPUTIME_ID) + target->patience_ms;
    bool is_read = false;
    for (int left = ATTEMPTS; left > 0 && !is_read && !is_overdue(); left--)
        is_read = attempt(read, context);
    return is_read && target_is_there(target) ? SUCCESS : target_trouble(target);
}
