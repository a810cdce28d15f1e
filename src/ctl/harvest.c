#include "ctl/harvest.h"

#include "ctl/clock.h"
#include "mode/profiled.h"

#include <search.h>
#include <stdlib.h>

/* A hash is used up after 28 levels of the trie, and then few samples share a path. */
enum { MAX_TRIE_DEPTH = 64 };
enum { STEPS_PER_CHECK = 256 };

struct known_stack {
    uintptr_t address, older; /* in the target */
    unsigned walk;            /* the latest that has passed it */
    struct call_stack *copy;
};

static int by_address(const void *one, const void *other)
{
    uintptr_t a = ((const struct known_stack *)one)->address,
              b = ((const struct known_stack *)other)->address;
    return (a > b) - (a < b);
}

/* Every step of a walk comes here. The second walk keeps the lease, or frees could go unseen. */
static void require(const struct harvest *harvest, bool is_sound)
{
    static unsigned steps;
    const struct target *target = harvest->target;
    if (!is_sound) target_fail(target, DAMAGED);
    if (++steps % STEPS_PER_CHECK) return;
    if (clock_ms(CLOCK_PROCESS_CPUTIME_ID) > harvest->cpu_deadline_ms) target_fail(target, DAMAGED);
    if (harvest->has_lease && target_is_there(target))
        target_write_byte(target, target->beacon.process_words[PROCESS_LESSEE], LESSEE_RENEWS);
}

static struct known_stack *stack_at(struct harvest *harvest, uintptr_t address)
{
    struct known_stack **found =
        tfind(&(struct known_stack){.address = address}, &harvest->by_address, by_address);
    if (found) return *found;

    struct call_stack header;
    target_read(harvest->target, address, &header, sizeof header);
    require(harvest, header.depth <= MAX_FRAMES);
    size_t bytes = header.depth * sizeof *header.frames;
    struct call_stack *copy = checked_memory(calloc(1, sizeof *copy + bytes));
    target_read(harvest->target, address + offsetof(struct call_stack, frames), copy->frames,
                bytes);
    while (copy->depth < header.depth && copy->frames[copy->depth]) copy->depth++;
    copy->older = harvest->newest;
    harvest->newest = copy;

    struct known_stack *stack = checked_memory(malloc(sizeof *stack));
    *stack = (struct known_stack){address, (uintptr_t)header.older, 0, copy};
    checked_memory(tsearch(stack, &harvest->by_address, by_address));
    return stack;
}

/* The totals only grow. Each becomes the target's less what it was, so a second walk leaves what
 * has been added since the first. */
static void walk_stacks(struct harvest *harvest)
{
    const struct target *target = harvest->target;
    harvest->walks++;
    for (uintptr_t address = target_word(target, THERE(target, wr_newest_stack)); address;) {
        struct known_stack *stack = stack_at(harvest, address);
        require(harvest, stack->walk != harvest->walks);
        stack->walk = harvest->walks;
        shared_word now[TALLIES], *tallies = stack->copy->tallies;
        target_read(target, address + offsetof(struct call_stack, tallies), now, sizeof now);
        tallies[TOTAL_PARTS].raw = now[TOTAL_PARTS].raw - tallies[TOTAL_PARTS].raw;
        tallies[TOTAL_BYTES].raw = now[TOTAL_BYTES].raw - tallies[TOTAL_BYTES].raw;
        address = stack->older;
    }
    harvest->lost_samples =
        target_word(target, MEMBER_THERE(target, wr_samples, lost)) - harvest->lost_samples;
}

/* A sample that is changing hands just then may be missed, or have some of the last one's fields.
 */
static void walk_samples(struct harvest *harvest, uintptr_t address, uint32_t session, size_t depth)
{
    if (!address) return;
    require(harvest, depth < MAX_TRIE_DEPTH);
    struct sample sample;
    target_read(harvest->target, address, &sample, sizeof sample);
    if (sample.key.raw != SAMPLE_VACANT && sample.stack && sample.session >= session) {
        shared_word *tallies = stack_at(harvest, (uintptr_t)sample.stack)->copy->tallies;
        tallies[LIVE_PARTS].raw += sample.parts;
        tallies[LIVE_BYTES].raw += sample.bytes;
    }
    for (size_t i = 0; i < TRIE_BRANCHES; i++)
        walk_samples(harvest, sample.branches[i].raw, session, depth + 1);
}

static void allow_time(struct harvest *harvest)
{
    harvest->cpu_deadline_ms = clock_ms(CLOCK_PROCESS_CPUTIME_ID) + harvest->target->patience_ms;
}

void harvest_begin(struct harvest *harvest, const struct target *target)
{
    *harvest = (struct harvest){.target = target};
    allow_time(harvest);
    walk_stacks(harvest);
}

void harvest_end(struct harvest *harvest, uint32_t session)
{
    const struct target *target = harvest->target;
    harvest->has_lease = true;
    allow_time(harvest);
    struct samples samples;
    target_read(target, THERE(target, wr_samples), &samples, sizeof samples);
    for (size_t i = 0; i < TRIE_ROOTS; i++) walk_samples(harvest, samples.roots[i].raw, session, 0);
    /* Second, so that the totals cover the live blocks. */
    walk_stacks(harvest);
}
