#include "check/guard_report.h"

#include "check/guard_text.h"
#include "platform/hash.h"
#include "platform/memory.h"
#include "platform/os.h"
#include "platform/syscall.h"
#include "unwind/unwind.h"

#include <signal.h>
#include <stdlib.h>

enum finding { FAULT, BAD_FREE, BAD_POINTER, DAMAGE };

struct incident {
    struct guard_pool *pool;
    enum finding finding;
    uintptr_t address;
    size_t index;
    const char *call;          /* but for a FAULT */
    const struct trace *trace; /* BAD_FREE, BAD_POINTER */
    const ucontext_t *context; /* FAULT */
    bool is_fatal;             /* FAULT */
    struct page *page;
};

/* ---- The block ---- */

/* A slot's record, as it was at one time. */
struct victim {
    uint64_t state;
    uintptr_t start;
    size_t size;
    struct trace allocated, freed;
};

/* Another thread may be opening the slot, or closing it. That one is given some time, and may have
 * stopped for good. Nothing orders the record's words before the second look at the state, so on
 * arm64 such a race can mix two blocks' records. They are only printed. */
static void read_victim(const struct incident *incident, struct victim *victim)
{
    enum { ATTEMPTS = 100 };
    const struct slot *slot = &incident->pool->slots[incident->index];
    for (int left = ATTEMPTS; left > 0; left--) {
        victim->state = slot_state(slot);
        victim->start = shared_load(&slot->start, relaxed);
        victim->size = shared_load(&slot->size, relaxed);
        for (size_t i = 0; i < TRACE_FRAMES; i++) {
            victim->allocated.frames[i] = shared_load(&slot->allocated[i], relaxed);
            victim->freed.frames[i] = shared_load(&slot->freed[i], relaxed);
        }
        enum slot_phase phase = slot_phase(victim->state);
        bool is_settled = phase != SLOT_OPENING && phase != SLOT_CLOSING;
        if (incident->finding == DAMAGE || (is_settled && slot_state(slot) == victim->state))
            return;
        wr_os_yield();
    }
}

/* How poorly a slot explains an access in the guard beside it. */
static size_t doubt(const struct guard_pool *pool, size_t index, uintptr_t address)
{
    enum { IF_FREED = 8 };
    uintptr_t page = slot_page(pool, index);
    size_t distance = address < page ? page - address : address - page - pool->page_bytes + 1;
    enum slot_phase phase = slot_phase(slot_state(&pool->slots[index]));
    return phase == SLOT_UNUSED ? SIZE_MAX : phase == SLOT_LIVE ? distance : distance * IF_FREED;
}

static size_t likeliest_slot(const struct guard_pool *pool, uintptr_t address)
{
    size_t page = (address - pool->pages) / pool->page_bytes, after = page / 2;
    if (page % 2 == 1 || after == 0) return after;
    if (after == pool->slot_count) return after - 1;
    return doubt(pool, after - 1, address) <= doubt(pool, after, address) ? after - 1 : after;
}

/* ---- The words ---- */

static const char *kind_of_access(const ucontext_t *context)
{
#if defined(__x86_64__)
    enum { PAGE_FAULT_BY_WRITE = 2 };
    return context->uc_mcontext.gregs[REG_ERR] & PAGE_FAULT_BY_WRITE ? "write" : "read";
#else
    (void)context;
    return "access";
#endif
}

static const char *name_error(const struct incident *incident, const struct victim *victim)
{
    bool is_live = slot_phase(victim->state) == SLOT_LIVE;
    bool is_call = incident->finding == BAD_FREE || incident->finding == BAD_POINTER;
    if (is_call && incident->address != victim->start)
        return incident->finding == BAD_FREE ? "invalid free" : "invalid pointer";
    if (incident->finding == BAD_FREE) return "double free";
    if (incident->finding != DAMAGE && (is_call || !is_live)) return "use after free";
    return incident->address < victim->start ? "buffer underflow" : "buffer overflow";
}

static void write_headline(const struct incident *incident, const struct victim *victim)
{
    struct page *page = incident->page;
    uintptr_t address = incident->address, start = victim->start, end = start + victim->size;
    bool is_wild = !start && incident->finding == FAULT;
    wr_page_add(page, "weir: %s: ", is_wild ? "wild access" : name_error(incident, victim));
    if (incident->finding == FAULT)
        wr_page_add(page, "%s at %p", kind_of_access(incident->context), (void *)address);
    else if (incident->finding == DAMAGE)
        wr_page_add(page, "%s found a write at %p", incident->call, (void *)address);
    else
        wr_page_add(page, "%s(%p)", incident->call, (void *)address);
    if (!start) {
        wr_page_add(page, ", among guard pages but near no block\n");
        return;
    }
    size_t distance = address < start ? start - address : address - (address < end ? start : end);
    wr_page_add(page, ", %zu byte%s %s a block of %zu at %p\n", distance, distance == 1 ? "" : "s",
                address < start ? "before"
                : address < end ? "into"
                                : "after",
                victim->size, (void *)start);
}

/* A handler that returns makes the instruction fault again. Another thread's fault is always news:
 * were that thread silent, it could end the process before the first report is out. */
static bool is_news(const struct incident *incident, const struct victim *victim, uintptr_t code)
{
    static THREAD_LOCAL uint64_t last;
    uint64_t before = last;
    last = scramble(scramble(scramble(code) + incident->address) + victim->state);
    return last != before;
}

/* Either the program has protected the page, or the slot has been opened since the fault. */
static bool is_in_open_page(const struct incident *incident, uint64_t state)
{
    uintptr_t page = slot_page(incident->pool, incident->index);
    return incident->address - page < incident->pool->page_bytes &&
           (slot_phase(state) == SLOT_OPENING || slot_phase(state) == SLOT_LIVE);
}

static void write_report(void *argument)
{
    const struct incident *incident = argument;
    struct page *page = incident->page;
    struct victim victim;
    struct trace access = {{0}};
    read_victim(incident, &victim);
    if (incident->finding == FAULT) {
        bool is_open = is_in_open_page(incident, victim.state);
        if (is_open && !incident->is_fatal) return;
        wr_unwind_interrupted(incident->context, access.frames, TRACE_FRAMES);
        if (!is_news(incident, &victim, access.frames[0])) return;
        if (is_open) {
            wr_page_add(page,
                        "weir: %s at %p, in a guarded page that the program has protected, or that "
                        "was free and has just been used again\n",
                        kind_of_access(incident->context), (void *)incident->address);
            wr_page_add_stack(page, "accessed", &access);
            wr_page_print(page);
            return;
        }
    }
    write_headline(incident, &victim);
    if (incident->finding == FAULT) wr_page_add_stack(page, "accessed", &access);
    if (incident->trace) wr_page_add_stack(page, "called", incident->trace);
    if (victim.start) wr_page_add_stack(page, "allocated", &victim.allocated);
    if (slot_phase(victim.state) >= SLOT_CLOSING) wr_page_add_stack(page, "freed", &victim.freed);
    wr_page_print(page);
}

/* ---- A stack of its own. A handler's, or a fiber's, may have next to no room. ---- */

#define STACK_BYTES (64 * KIB)

/* Hides the call from the compiler, so it names all that a call may change. */
static NOINLINE void call_on_stack(void *argument, void (*function)(void *), void *top)
{
#if defined(__x86_64__)
    __asm__ volatile("mov %%rsp, %%rbx; mov %2, %%rsp; call *%1; mov %%rbx, %%rsp"
                     : "+D"(argument), "+S"(function), "+d"(top)
                     :
                     : "rax", "rbx", "rcx", "r8", "r9", "r10", "r11", "xmm0", "xmm1", "xmm2",
                       "xmm3", "xmm4", "xmm5", "xmm6", "xmm7", "xmm8", "xmm9", "xmm10", "xmm11",
                       "xmm12", "xmm13", "xmm14", "xmm15", "cc", "memory");
#else
    register void *x0 __asm__("x0") = argument, *x2 __asm__("x2") = top;
    register void (*x1)(void *) __asm__("x1") = function;
    __asm__ volatile("mov x19, sp\n mov sp, %2\n blr %1\n mov sp, x19"
                     : "+r"(x0), "+r"(x1), "+r"(x2)
                     :
                     : "x3", "x4", "x5", "x6", "x7", "x8", "x9", "x10", "x11", "x12", "x13", "x14",
                       "x15", "x16", "x17", "x18", "x19", "x30", "v0", "v1", "v2", "v3", "v4", "v5",
                       "v6", "v7", "v16", "v17", "v18", "v19", "v20", "v21", "v22", "v23", "v24",
                       "v25", "v26", "v27", "v28", "v29", "v30", "v31", "cc", "memory");
#endif
}

/* Signals are blocked meanwhile: the kernel would take the alternate stack for vacant. */
static void report(struct incident *incident)
{
    int saved = errno;
    size_t bytes = STACK_BYTES + sizeof(struct page);
    char *stack = wr_os_map_records(bytes);
    if (stack) {
        uint64_t all = UINT64_MAX, before = 0;
        incident->page = (struct page *)(stack + STACK_BYTES);
        bool blocked = UNSEEN_CALL(rt_sigprocmask, SIG_SETMASK, &all, &before, sizeof all) == 0;
        call_on_stack(incident, write_report, stack + STACK_BYTES);
        if (blocked) (void)UNSEEN_CALL(rt_sigprocmask, SIG_SETMASK, &before, NULL, sizeof all);
        wr_os_unmap(stack, bytes);
    } else {
        static const char line[] = "weir: a guarded block was misused; no memory to say more\n";
        (void)UNSEEN_CALL(write, 2, line, sizeof line - 1);
    }
    errno = saved;
}

bool wr_guard_report_fault(const void *address, const void *context, bool is_fatal)
{
    struct guard_pool *pool = guard_pool();
    shared_add(guard_reports(), 1, relaxed);
    struct incident incident = {.pool = pool,
                                .finding = FAULT,
                                .address = (uintptr_t)address,
                                .index = likeliest_slot(pool, (uintptr_t)address),
                                .context = context,
                                .is_fatal = is_fatal};
    report(&incident);
    if (!is_fatal) shared_sub(guard_reports(), 1, relaxed);
    return !is_in_open_page(&incident, slot_state(&pool->slots[incident.index]));
}

/* A handler of SIGABRT may jump out, and the program go on. */
static _Noreturn void report_and_abort(struct incident *incident)
{
    shared_add(guard_reports(), 1, relaxed);
    report(incident);
    shared_sub(guard_reports(), 1, relaxed);
    abort();
}

void wr_guard_report_misuse(struct guard_pool *pool, const void *address, const char *call,
                            bool is_free, const struct trace *trace)
{
    report_and_abort(&(struct incident){.pool = pool,
                                        .finding = is_free ? BAD_FREE : BAD_POINTER,
                                        .address = (uintptr_t)address,
                                        .index = likeliest_slot(pool, (uintptr_t)address),
                                        .call = call,
                                        .trace = trace});
}

void wr_guard_report_damage(struct guard_pool *pool, size_t index, const void *address,
                            const char *call)
{
    report_and_abort(&(struct incident){.pool = pool,
                                        .finding = DAMAGE,
                                        .address = (uintptr_t)address,
                                        .index = index,
                                        .call = call});
}
