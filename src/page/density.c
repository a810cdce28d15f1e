#include "page/density.h"

#include "config/options.h"
#include "platform/memory.h"

/* What has to be touched before the first huge page, so that a small process never pays for one. */
#define PROOF_BYTES (TUNED(1280, 256) * KIB)

/* What a program can waste when it turns from dense to sparse. */
#define MAX_SURPLUS_BYTES (8 * MIB)

/* A program's first buffers get huge pages on trust, until one has been found untouched. */
#define TRUST_BYTES GRANULE_BYTES

/* A sample is the start of a kernel page. Its low bits say how many tiles it stands for. */
#define SAMPLE_UNIT (4 * KIB)

/* Any thread. */
static struct {
    OWN_LINE shared_word small;
    shared_word large;
    shared_word sample;
} evidence = {.large = {TRUST_BYTES}};

static void raise_balance(shared_word *balance, size_t bytes, size_t most)
{
    shared_store(balance, min_size(shared_load(balance, relaxed) + bytes, most), relaxed);
}

static void lower_balance(shared_word *balance, size_t bytes)
{
    uint64_t old = shared_load(balance, relaxed);
    shared_store(balance, old - min_size(old, bytes), relaxed);
}

bool wr_density_is_touched(const char *page)
{
    /* Both halves of a word, and other fields of whatever the page is an array of. */
    static const unsigned short offsets[] = {0, 4, 1036, 2072};
    for (size_t i = 0; i < COUNT_OF(offsets); i++)
        if (wr_os_is_nonzero(page + offsets[i])) return true;
    return false;
}

static void judge(uint64_t sample)
{
    const char *page = (const char *)round_down(sample, SAMPLE_UNIT);
    size_t bytes = sample % SAMPLE_UNIT * TILE_BYTES;
    if (!sample || !address_lookup(page)) return;
    /* A block that is touched may not be so yet, so a hit counts double. */
    if (wr_density_is_touched(page))
        raise_balance(&evidence.large, 2 * bytes, TRUST_BYTES + MAX_SURPLUS_BYTES);
    else
        lower_balance(&evidence.large, bytes);
}

void wr_density_review(void)
{
    if (shared_load(&evidence.sample, relaxed)) judge(shared_swap(&evidence.sample, 0, relaxed));
}

void wr_density_note_new(const char *start, size_t bytes, size_t block_bytes)
{
    if (!option(OPTION_HUGE_PAGES)) return;
    if (block_bytes <= MAX_SMALL_BYTES) {
        lower_balance(&evidence.small, bytes);
        return;
    }
    uintptr_t page =
        round_down((uintptr_t)start + min_size(block_bytes / 2, END_BYTES - 1), SAMPLE_UNIT);
    size_t tiles = min_size(bytes, GRANULE_BYTES) >> TILE_SHIFT;
    judge(shared_swap(&evidence.sample, page | tiles, relaxed));
}

void wr_density_note_filled(size_t bytes, size_t block_bytes)
{
    /* So the balance holds while half of the new spans fill up. */
    if (block_bytes <= MAX_SMALL_BYTES)
        raise_balance(&evidence.small, 2 * bytes, MAX_SURPLUS_BYTES);
}

void wr_density_note_loss(const char *start, size_t bytes)
{
    if (shared_load(&evidence.sample, relaxed) - (uintptr_t)start < bytes) wr_density_review();
}

bool wr_density_expects(enum tile_use use, size_t bytes)
{
    if (use == FOR_SMALL_BLOCKS) return shared_load(&evidence.small, relaxed) >= PROOF_BYTES;
    uint64_t balance = shared_load(&evidence.large, relaxed);
    return use == FOR_BUFFER && bytes >= GRANULE_BYTES ? balance > 0
                                                       : balance >= TRUST_BYTES + PROOF_BYTES;
}

bool wr_density_has_doubts(void)
{
    return shared_load(&evidence.large, relaxed) < TRUST_BYTES / 2;
}

void wr_density_after_fork(void)
{
    shared_store(&evidence.small, 0, relaxed);
    shared_store(&evidence.large, 0, relaxed);
    shared_store(&evidence.sample, 0, relaxed);
}
