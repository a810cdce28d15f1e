/* A thread single-steps its own calls, and the handler of each step allocates and frees too. Every
 * block bears a stamp, and at the end none may be left live. */
#include "faults/child.h"
#include "support/test.h"

#include <signal.h>
#include <ucontext.h>
#include <weir/heap.h>

enum { SLOTS = 64, SEEN_SLOTS = 1 << 16 };
#define TRAP_FLAG 0x100

struct pocket {
    uint64_t *blocks[SLOTS];
    uint64_t stamps[SLOTS];
    uint64_t seed;
};

static struct pocket interrupted, handler;
static size_t sizes[2] = {48, 160};
static _Atomic uint64_t stamps;
static volatile size_t interruptions;

/* A handler that acted at every step would defeat each compare-and-swap for ever. So it
 * acts only the first time that it meets an instruction. */
static bool seen[SEEN_SLOTS];

static void empty_slot(struct pocket *pocket, size_t slot)
{
    REQUIRE(!pocket->blocks[slot] || *pocket->blocks[slot] == pocket->stamps[slot]);
    free(pocket->blocks[slot]);
    pocket->blocks[slot] = NULL;
}

/* One call of any kind. */
static void call(struct pocket *pocket, size_t slots)
{
    size_t slot = random_below(&pocket->seed, slots), how = random_below(&pocket->seed, 4);
    size_t size = sizes[random_below(&pocket->seed, 2)];
    uint64_t *block = pocket->blocks[slot];
    if (block && how != 0) {
        empty_slot(pocket, slot);
        return;
    }
    if (block) {
        REQUIRE((block = realloc(block, size)) && *block == pocket->stamps[slot]);
    } else {
        block = how == 0 ? calloc(1, size) : how == 1 ? aligned_alloc(16, size) : malloc(size);
        REQUIRE(block && (how != 0 || *block == 0));
    }
    pocket->blocks[slot] = block;
    *block = pocket->stamps[slot] = ++stamps;
}

static void on_step(int number, siginfo_t *info, void *context)
{
    (void)number, (void)info;
    greg_t place = ((ucontext_t *)context)->uc_mcontext.gregs[REG_RIP];
    if (seen[place % SEEN_SLOTS]) return;
    seen[place % SEEN_SLOTS] = true;
    interruptions++;
    for (size_t left = 1 + random_below(&handler.seed, 3); left > 0; left--) call(&handler, SLOTS);
}

static void set_stepping(bool on)
{
    __builtin_ia32_writeeflags_u64((__builtin_ia32_readeflags_u64() & ~TRAP_FLAG) |
                                   (on ? TRAP_FLAG : 0));
}

static uint64_t live_bytes(void)
{
    uint64_t bytes;
    REQUIRE(weir_stat("live_bytes", &bytes) == 0);
    return bytes;
}

static void begin(void)
{
    interrupted.seed = test_seed();
    handler.seed = ~interrupted.seed;
    sigaction(SIGTRAP, &(struct sigaction){.sa_sigaction = on_step, .sa_flags = SA_SIGINFO}, NULL);
}

static void empty_pockets(void)
{
    for (size_t slot = 0; slot < SLOTS; slot++) {
        empty_slot(&interrupted, slot);
        empty_slot(&handler, slot);
    }
}

/* Few blocks and warm bins, so that the calls take the fast paths. */
TEST_IN_CHILD(a_handler_allocates_after_each_instruction_of_the_fast_paths)
{
    begin();
    weir_trim(); /* the checked build's quarantine counts as live */
    uint64_t live_before = live_bytes();
    for (int i = 0; i < 10000; i++) call(&interrupted, SLOTS);
    for (int i = 0; i < 200; i++) {
        memset(seen, 0, sizeof seen);
        set_stepping(true);
        call(&interrupted, 4);
        set_stepping(false);
    }
    empty_pockets();
    weir_trim();
    REQUIRE(interruptions > 200 * 20 && live_bytes() == live_before);
}

TEST_IN_CHILD(and_of_those_of_a_named_heap)
{
    begin();
    weir_heap *heap = weir_heap_create("stepped");
    weir_heap_set_current(heap);
    for (int i = 0; i < 10000; i++) call(&interrupted, SLOTS);
    for (int i = 0; i < 100; i++) {
        memset(seen, 0, sizeof seen);
        set_stepping(true);
        call(&interrupted, i % 2 ? 4 : SLOTS);
        set_stepping(false);
    }
    empty_pockets();
    uint64_t live = 1;
    REQUIRE(interruptions > 100 * 20 && weir_heap_stat(heap, "live_bytes", &live) == 0 && !live);
}

static void *step_through_calls(void *count)
{
    set_stepping(true);
    for (uintptr_t left = (uintptr_t)count; left > 0; left--) call(&interrupted, SLOTS);
    set_stepping(false);
    return NULL;
}

/* Each tier gets a new thread, whose first call is stepped too. Filling a block takes many steps,
 * so the larger ones have fewer calls. */
TEST_IN_CHILD(and_after_each_instruction_of_the_slow_paths_of_every_tier)
{
    static const size_t tiers[][3] = {{16, 200, 40}, {3000, 5000, 20}, {40000, 40000, 6}};
    begin();
    join_thread(start_thread(step_through_calls, 0)); /* glibc keeps a block with the stack */
    empty_pockets();
    weir_trim();
    uint64_t live_before = live_bytes();
    for (size_t tier = 0; tier < sizeof tiers / sizeof *tiers; tier++) {
        memset(seen, 0, sizeof seen);
        memcpy(sizes, tiers[tier], sizeof sizes);
        join_thread(start_thread(step_through_calls, (void *)tiers[tier][2]));
        empty_pockets();
    }
    sizes[0] = sizes[1] = 600 * KIB;
    for (size_t size = 600 * KIB; size <= 600 * MIB / 8; size *= 8) {
        memset(seen, 0, sizeof seen);
        set_stepping(true);
        free(malloc(size));
        set_stepping(false);
    }
    empty_pockets();
    weir_trim();
    REQUIRE(interruptions > 2000 && live_bytes() == live_before);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_handler_allocates_after_each_instruction_of_the_fast_paths),
        cmocka_unit_test(and_of_those_of_a_named_heap),
        cmocka_unit_test(and_after_each_instruction_of_the_slow_paths_of_every_tier),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
