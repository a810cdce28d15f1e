/* Addresses start with huge pages forbidden. A granule that was never used in small pages gets its
 * huge page from the first fault after the advice. Any other is collapsed, and that call is also
 * the only proof that a huge page is there: the advice succeeds even where there can be none. */
#include "page/huge_pages.h"

#include "config/options.h"
#include "page/account.h"
#include "page/addresses.h"
#include "page/density.h"
#include "platform/memory.h"
#include "platform/os.h"

/* A heap that proves dense while it is this young is converted as a whole. Its spans are hardly
 * begun, and each of their kernel pages would still fault. */
#define YOUNG_HEAP_BYTES (TUNED(16, 4) * MIB)

/* Of a granule's doubtful tiles, every fourth is looked at, and this many may be untouched. */
enum { SAMPLE_STRIDE = 4, MAX_UNTOUCHED_SAMPLES = 2 };

/* A look at an untouched page costs a fault, a page table and on some kernels the page. So the
 * first must hit, and in a long row of untouched granules only one in so many is looked at. */
enum { SPARSE_STRIDE = TUNED(8, 2) };

/* Any thread. */
static struct {
    OWN_LINE shared_word offer; /* an enum huge_offer, from start-up on */
    shared_word is_converted;
    shared_word untouched_in_a_row;
    shared_word inherited_regions; /* shared with a parent: a collapse would copy them */
} huge_pages;

void wr_huge_pages_start(enum huge_offer offer)
{
    shared_store(&huge_pages.offer, offer, relaxed);
}

void wr_huge_pages_after_fork(void)
{
    if (account_held() >= GRANULE_BYTES)
        shared_store(&huge_pages.inherited_regions, region_count(), relaxed);
    if (region_count()) wr_density_after_fork();
}

static bool huge_pages_are_on(void)
{
    /* With larger kernel pages a huge page is 32 or 512 MiB, not one granule. */
    return option(OPTION_HUGE_PAGES) && wr_os_page_size() == 4 * KIB;
}

static bool may_collapse(const struct region *region)
{
    return shared_load(&huge_pages.offer, relaxed) == HUGE_BY_COLLAPSE && huge_pages_are_on() &&
           region->number >= shared_load(&huge_pages.inherited_regions, relaxed);
}

/* ---- Facts and advice ---- */

static uint64_t known(const struct region *region, enum huge_fact fact)
{
    return shared_load(&region->huge[fact], relaxed);
}

static void learn(struct region *region, enum huge_fact fact, uint64_t granules)
{
    if (~known(region, fact) & granules) shared_or(&region->huge[fact], granules, relaxed);
}

static void forget(struct region *region, enum huge_fact fact, uint64_t granules)
{
    if (known(region, fact) & granules) shared_and(&region->huge[fact], ~granules, relaxed);
}

static char *granule_address(const struct region *region, size_t granule)
{
    return tile_address(region, granule * GRANULE_TILES);
}

static void tell_kernel(struct region *region, uint64_t granules, bool wanted)
{
    for (uint64_t stretch; (stretch = lowest_stretch(granules)); granules ^= stretch)
        if (wr_os_advise_huge(granule_address(region, lowest_bit(stretch)),
                              count_bits(stretch) * GRANULE_BYTES, wanted))
            (wanted ? learn : forget)(region, HUGE_ADVISED, stretch);
}

/* Forbidding splits no huge page that exists, so it is how a region's mappings are merged again. */
static void advise(struct region *region, uint64_t granules, bool wanted)
{
    uint64_t before = known(region, HUGE_ADVISED);
    uint64_t after = wanted ? before | granules : before & ~granules;
    if (after == before) return;
    uint64_t mapped = wr_addresses_pin(region);
    bool too_many = count_stretches(after) > most_stretches();
    if (too_many) tell_kernel(region, mapped, false);
    if (wanted || !too_many) tell_kernel(region, granules & mapped, wanted);
    wr_addresses_unpin(region);
}

/* A huge page brings a granule's free tiles into memory too. As dirty tiles they count against the
 * limit, are used first, and decay. */
static bool charge_free_tiles(struct region *region, size_t granule)
{
    uint64_t word = granule_word(region, granule), clean = word & ~(word >> ONLY_DIRTY) & ALL_TILES;
    if (!clean) return true;
    if (!wr_account_reserve(GRANULE_TILES * TILE_CHARGE)) return false;
    for (uint64_t now = wr_os_now_ms() | FREED_UNUSED; clean; clean &= clean - 1)
        shared_store(&region->freed_ms[granule * GRANULE_TILES + lowest_bit(clean)], now, relaxed);
    wr_account_credit((GRANULE_TILES - wr_mark_dirty(region, granule)) * TILE_CHARGE);
    wr_account_note_peak();
    return true;
}

static void collapse(struct region *region, size_t granule)
{
    uint64_t bit = bit_range(granule, 1);
    if (!charge_free_tiles(region, granule)) return;
    advise(region, bit, true);
    forget(region, HUGE_SMALL, bit);
    forget(region, HUGE_SWEPT, bit);
    if (wr_addresses_pin(region) & bit &&
        wr_os_collapse(granule_address(region, granule), GRANULE_BYTES))
        learn(region, HUGE_PROVEN, bit);
    wr_addresses_unpin(region);
}

/* ---- Growth ---- */

static void convert_young_heap(void)
{
    if (shared_load(&huge_pages.is_converted, relaxed) ||
        shared_swap(&huge_pages.is_converted, true, relaxed) || account_held() > YOUNG_HEAP_BYTES ||
        wr_density_has_doubts())
        return;
    for (size_t number = 0, count = region_count(); number < count; number++) {
        struct region *region = region_at(number);
        if (!region || !may_collapse(region)) continue;
        for (uint64_t left = known(region, HUGE_SMALL); left; left &= left - 1)
            if (granule_word(region, lowest_bit(left)) != ALL_TILES)
                collapse(region, lowest_bit(left));
    }
}

/* Whether a block without evidence gets huge pages between its ends. Tables from calloc are often
 * touched here and there, so they need at least a dense heap around them. */
static bool has_huge_middle(enum tile_use use)
{
    return use == FOR_BUFFER ||
           (use == FOR_LARGE_BLOCKS && wr_density_expects(FOR_SMALL_BLOCKS, 0));
}

/* The whole granules between the ends of a block, as offsets: only a program that goes deep gets
 * their huge pages. False if there are none. */
static bool find_middle(size_t start, size_t size, size_t *low, size_t *high)
{
    *low = round_up(start + END_BYTES, GRANULE_BYTES);
    *high = round_down(start + size - min_size(size, END_BYTES), GRANULE_BYTES);
    return *low < *high;
}

/* These two return the granules that get huge pages. */
static uint64_t back_middle(const struct claim *claim)
{
    struct tiles tiles = claim->tiles;
    size_t low, high;
    if (!find_middle(tiles.first << TILE_SHIFT, tiles.count << TILE_SHIFT, &low, &high)) return 0;
    uint64_t middle = bit_range(low >> GRANULE_SHIFT, (high - low) >> GRANULE_SHIFT);
    middle &= ~known(tiles.region, HUGE_SMALL);
    /* A guess is not worth the advice that the rest of the region has. */
    uint64_t advised = known(tiles.region, HUGE_ADVISED) & ~granules_of(tiles);
    if (count_stretches(advised | middle) >= most_stretches()) return 0;
    advise(tiles.region, middle, true);
    return middle;
}

static uint64_t back_all(const struct claim *claim, bool may_fill_up)
{
    struct tiles tiles = claim->tiles;
    struct region *region = tiles.region;
    uint64_t small = known(region, HUGE_SMALL) & granules_of(tiles);
    uint64_t backed = claim->untouched & ~small;
    for (uint64_t left = backed; left; left &= left - 1)
        if (!charge_free_tiles(region, lowest_bit(left))) backed ^= left & -left;
    if (backed & ~known(region, HUGE_ADVISED)) {
        /* The unused granules that follow are advised too, which saves later calls. */
        size_t end = highest_bit(backed) + 1;
        while (end < REGION_GRANULES && granule_word(region, end) == ALL_TILES) end++;
        advise(region, backed | bit_range(highest_bit(backed), end - highest_bit(backed)), true);
    }
    if (!may_collapse(region)) return backed;

    small &= claim->untouched | (may_fill_up ? ~known(region, HUGE_SWEPT) : 0);
    for (; small; small &= small - 1) {
        size_t granule = lowest_bit(small);
        /* The kernel collapses nothing where no page is in memory. */
        *tile_address(region, max_size(tiles.first, granule * GRANULE_TILES)) = 0;
        collapse(region, granule);
        backed |= bit_range(granule, 1) & ~known(region, HUGE_SMALL);
    }
    return backed;
}

void wr_huge_pages_consider(const struct claim *claim, enum tile_use use)
{
    struct tiles tiles = claim->tiles;
    struct region *region = tiles.region;
    uint64_t now = wr_os_now_ms(), backed = 0;
    for (size_t granule = first_granule(tiles); granule <= last_granule(tiles); granule++)
        shared_store(&region->grown_ms[granule], now, relaxed);
    forget(region, HUGE_EXAMINED, granules_of(tiles));
    forget(region, HUGE_PROVEN, claim->untouched);
    forget(region, HUGE_SWEPT, claim->untouched);

    if (use != FOR_SMALL_BLOCKS) wr_density_review();
    if (huge_pages_are_on() && wr_density_expects(use, tiles.count << TILE_SHIFT)) {
        /* Trust is for the claim's own tiles. Its neighbours' take evidence. */
        bool is_proven = use == FOR_SMALL_BLOCKS ? !wr_density_has_doubts()
                                                 : wr_density_expects(FOR_LARGE_BLOCKS, 0);
        backed = back_all(claim, is_proven);
        if (is_proven) convert_young_heap();
    } else if (huge_pages_are_on() && has_huge_middle(use)) {
        backed = back_middle(claim);
    }
    advise(region, claim->untouched & ~backed, false);
    learn(region, HUGE_SMALL, claim->untouched & ~backed);
}

void wr_huge_pages_consider_mapping(char *start, size_t bytes, size_t size, enum tile_use use)
{
    bool is_dense = huge_pages_are_on() && wr_density_expects(use, bytes);
    wr_os_advise_huge(start, bytes, is_dense);
    size_t low, high;
    if (is_dense || !huge_pages_are_on() || !has_huge_middle(use) ||
        !find_middle(0, size, &low, &high))
        return;
    /* The parts of a mapping can merge again, as mremap needs, only if it was touched when whole.
     */
    *(volatile char *)start = 0;
    wr_os_advise_huge(start + low, high - low, true);
}

bool wr_huge_pages_merge_mapping(char *start, size_t bytes)
{
    return huge_pages_are_on() && wr_os_advise_huge(start, bytes, true);
}

/* ---- Decay ---- */

bool wr_huge_pages_are_unexamined(const struct region *region, size_t granule)
{
    uint64_t settled = known(region, HUGE_EXAMINED) | known(region, HUGE_PROVEN);
    return !(settled >> granule & 1) && may_collapse(region);
}

static void examine(struct region *region, size_t granule)
{
    learn(region, HUGE_EXAMINED, bit_range(granule, 1));
    collapse(region, granule);
}

bool wr_huge_pages_worth_breaking(struct region *region, size_t granule, size_t free_bytes)
{
    if (free_bytes >= WORTH_BREAKING_BYTES || known(region, HUGE_SMALL) >> granule & 1 ||
        shared_load(&huge_pages.offer, relaxed) == NO_HUGE_PAGES)
        return true;
    if (!may_collapse(region)) return false; /* there is no proof to be had */
    if (wr_huge_pages_are_unexamined(region, granule)) examine(region, granule);
    return !(known(region, HUGE_PROVEN) >> granule & 1);
}

void wr_huge_pages_break(struct region *region, char *address, bool in_span)
{
    uint64_t bit = bit_range(tile_of(region, address) / GRANULE_TILES, 1);
    advise(region, bit, false);
    /* A try that failed is not repeated until the granule grows. */
    if (known(region, HUGE_PROVEN) & bit) forget(region, HUGE_EXAMINED, bit);
    forget(region, HUGE_PROVEN, bit);
    learn(region, HUGE_SMALL, bit);
    if (in_span) learn(region, HUGE_SWEPT, bit);
    /* Each time, since the kernel gives up on a page that is busy. */
    wr_os_split_huge_page(address);
}

static bool samples_are_touched(const struct region *region, size_t granule, uint64_t tiles)
{
    size_t touched = 0, untouched = 0;
    for (size_t i = SAMPLE_STRIDE / 2; i < GRANULE_TILES; i += SAMPLE_STRIDE) {
        if (!(tiles >> i & 1)) continue;
        if (wr_density_is_touched(granule_address(region, granule) + i * TILE_BYTES +
                                  TILE_BYTES / 2))
            touched++;
        else if (touched == 0 || ++untouched > MAX_UNTOUCHED_SAMPLES)
            return false;
    }
    return true;
}

static bool are_touched(struct region *region, size_t granule, uint64_t tiles)
{
    if (count_bits(tiles) < SAMPLE_STRIDE) return true;
    uint64_t row = shared_load(&huge_pages.untouched_in_a_row, relaxed);
    bool looks = wr_addresses_pin(region) >> granule & 1 &&
                 (row < SPARSE_STRIDE || row % SPARSE_STRIDE == 0);
    bool touched = looks && samples_are_touched(region, granule, tiles);
    wr_addresses_unpin(region);
    shared_store(&huge_pages.untouched_in_a_row, touched ? 0 : row + 1, relaxed);
    return touched;
}

void wr_huge_pages_restore(struct region *region, size_t granule, uint64_t doubtful)
{
    if (known(region, HUGE_SMALL) >> granule & 1 && !are_touched(region, granule, doubtful))
        learn(region, HUGE_EXAMINED, bit_range(granule, 1));
    else
        examine(region, granule);
}
