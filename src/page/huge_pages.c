/* A region starts with huge pages forbidden. `advised` has the granules where they are now asked
 * for, and `backed` those that probably have one. Forbidding them again does not split the huge
 * pages that exist, so it is done for a whole region at once, which also merges its mappings. */
#include "page/huge_pages.h"

#include "page/account.h"
#include "platform/options.h"
#include "platform/os.h"

/* A heap below this size must use half of its pages to earn huge ones; a larger one, an eighth.
 * One huge page costs about as much time as 16 to 32 small faults. */
#define SMALL_HEAP_BYTES (16 * MIB)

/* Each stretch of advised granules is a mapping of its own, and a process has only 65,530. */
enum { MAX_ADVISED_STRETCHES = 3 };

/* The latest verdict of is_dense(). */
static shared_word heap_is_dense;

static bool huge_pages_are_on(void)
{
    /* With larger kernel pages a huge page is 32 or 512 MiB, not one granule. */
    return option(OPTION_HUGE_PAGES) && wr_os_page_size() == 4 * KIB;
}

/* Judges by how much the program touched of the granule that it was given before this one. */
static bool is_dense(const struct region *region, size_t granule)
{
    bool small = account_held() < SMALL_HEAP_BYTES;
    if (granule == 0) return !small && shared_load(&heap_is_dense, relaxed);
    char *previous = page_address(region, (granule - 1) * GRANULE_PAGES);
    bool dense = wr_os_resident_bytes(previous, GRANULE_BYTES) >= GRANULE_BYTES / (small ? 2 : 8);
    shared_store(&heap_is_dense, dense, relaxed);
    return dense;
}

static void forbid(struct region *region)
{
    shared_store(&region->advised, 0, relaxed);
    wr_os_advise_huge(page_address(region, 0), shared_load(&region->pages, relaxed) << PAGE_SHIFT,
                      false);
}

/* Advises the granules in `needed`, and the unused ones after them, which saves later calls. */
static void advise(struct region *region, uint64_t needed)
{
    uint64_t advised = shared_load(&region->advised, relaxed);
    if ((advised & needed) == needed) return;
    if (count_bits(advised & ~(advised << 1)) >= MAX_ADVISED_STRETCHES) forbid(region);
    size_t first = lowest_bit(needed), end = highest_bit(needed) + 1;
    while (end < REGION_GRANULES && granule_word(region, end) == ALL_PAGES) end++;
    if (wr_os_advise_huge(page_address(region, first * GRANULE_PAGES),
                          (end - first) * GRANULE_BYTES, true))
        shared_or(&region->advised, bit_range(first, end - first), relaxed);
}

/* A huge page brings a granule's free pages into memory too. As dirty pages they count against the
 * limit, are used first, and decay. Only the two ends of a claim can have such neighbours. */
static bool charge_neighbours(const struct claim *claim)
{
    struct pages pages = claim->pages;
    uint64_t ends = bit_range(first_granule(pages), 1) | bit_range(last_granule(pages), 1);
    ends &= claim->untouched;
    size_t charged = (size_t)count_bits(ends) * GRANULE_PAGES, marked = 0;
    if (!wr_account_charge(charged * PAGE_CHARGE)) return false;
    uint64_t now = wr_os_now_ms();
    for (; ends; ends &= ends - 1) {
        size_t granule = lowest_bit(ends);
        for (size_t i = 0; i < GRANULE_PAGES; i++)
            shared_store(&pages.region->freed_ms[granule * GRANULE_PAGES + i], now, relaxed);
        marked += wr_mark_dirty(pages.region, granule);
    }
    wr_account_credit((charged - marked) * PAGE_CHARGE);
    return true;
}

void wr_huge_pages_consider(const struct claim *claim, bool buffer)
{
    struct region *region = claim->pages.region;
    buffer = buffer && claim->pages.count >= GRANULE_PAGES;
    if (huge_pages_are_on() && (buffer || is_dense(region, lowest_bit(claim->untouched))) &&
        charge_neighbours(claim)) {
        advise(region, claim->untouched);
        shared_or(&region->backed, claim->untouched, relaxed);
        return;
    }
    if (shared_load(&region->advised, relaxed) & claim->untouched) forbid(region);
    shared_and(&region->backed, ~claim->untouched, relaxed);
}

void wr_huge_pages_break(struct region *region, size_t granule)
{
    uint64_t bit = bit_range(granule, 1);
    if (shared_load(&region->advised, relaxed) & bit) forbid(region);
    if (shared_load(&region->backed, relaxed) & bit) shared_and(&region->backed, ~bit, relaxed);
}

bool wr_huge_pages_suit(size_t bytes, bool buffer)
{
    return huge_pages_are_on() && bytes >= GRANULE_BYTES &&
           (buffer || shared_load(&heap_is_dense, relaxed));
}

bool wr_huge_pages_worth_breaking(const struct region *region, size_t granule, size_t free_bytes)
{
    return free_bytes >= GRANULE_BYTES / 4 ||
           !(shared_load(&region->backed, relaxed) >> granule & 1);
}
