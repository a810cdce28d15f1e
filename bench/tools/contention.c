/* Counts weir's atomic read-modify-writes while small blocks pass between 64 threads, each of which
 * the seam places on a CPU of its own. Prints one line of JSON.
 *
 * The threads move in lock step, a parcel at a time, so they advance together as they would on 64
 * cores. Every read-modify-write counts, even on a line that only one thread uses. */
#include "harness/channel.h"
#include "harness/support.h"
#include "platform/seam.h"

#include <ck_pr.h>
#include <pthread.h>
#include <stdio.h>

enum { CPUS = 64, STEPS = 1200, WARM_UP_STEPS = 400, LINE_SLOTS = 1 << 20 };

/* ---- Counting ---- */

struct line {
    uint64_t number, writes;
    uint64_t writers;        /* a bit for each CPU that modified it in any way */
    const struct site *site; /* one of those that wrote it */
};

static struct line lines[LINE_SLOTS];
static uint64_t operations, warm_up_operations, warm_up_writes;
static __thread unsigned own_cpu;
static __thread enum phase { UNCOUNTED, WARM_UP, STEADY, PHASES } phase;

static unsigned simulated_cpu(void)
{
    return own_cpu;
}

/* Upkeep visits every cache twice a second, however many calls there are. */
static uint64_t still_clock(void)
{
    return 1;
}

static void count_write(const struct site *site, const void *address)
{
    if (site->kind == SITE_LOAD) return;
    if (phase == WARM_UP && site->kind == SITE_RMW) ck_pr_inc_64(&warm_up_writes);
    if (phase != STEADY) return;
    uint64_t number = (uintptr_t)address / WEIR_DESTRUCTIVE_INTERFERENCE_SIZE;
    for (uint64_t probe = 0; probe < LINE_SLOTS; probe++) {
        struct line *line = &lines[((number * 0x9e3779b97f4a7c15U >> 40) + probe) % LINE_SLOTS];
        if (!ck_pr_load_64(&line->number) && ck_pr_cas_64(&line->number, 0, number))
            line->site = site;
        if (ck_pr_load_64(&line->number) != number) continue;
        if (!(ck_pr_load_64(&line->writers) >> own_cpu & 1))
            ck_pr_or_64(&line->writers, (uint64_t)1 << own_cpu);
        if (site->kind == SITE_RMW) ck_pr_inc_64(&line->writes);
        return;
    }
    fail("too many cache lines to count");
}

static void print_counts(void)
{
    const struct line *busiest = lines;
    uint64_t writes = 0, used = 0, shared = 0;
    for (const struct line *line = lines; line < lines + LINE_SLOTS; line++) {
        writes += line->writes;
        used += line->writes > 0;
        shared += count_bits(line->writers) > 1;
        if (line->writes > busiest->writes) busiest = line;
    }
    if (writes == 0) fail("blocks left the caches, but the seam reported nothing");
    const char *slash = strrchr(busiest->site->file, '/');
    printf("{\"warm_up_operations\": %llu, \"warm_up_writes\": %llu, ",
           (unsigned long long)warm_up_operations, (unsigned long long)warm_up_writes);
    printf("\"shared_lines\": %llu, ", (unsigned long long)shared);
    printf("\"operations\": %llu, \"writes\": %llu, \"lines\": %llu, \"busiest_writes\": %llu, "
           "\"busiest_site\": \"%s:%d\"}\n",
           (unsigned long long)operations, (unsigned long long)writes, (unsigned long long)used,
           (unsigned long long)busiest->writes, slash ? slash + 1 : busiest->site->file,
           busiest->site->line);
}

/* ---- Patterns ---- */

struct pattern {
    const char *name, *summary;
    /* The CPU whose parcel `cpu` frees in this step, or CPUS for none. Each producer's parcel goes
     * to exactly one CPU. NULL if the threads share nothing. */
    size_t (*source)(size_t cpu, size_t step);
    size_t producers; /* the CPUs from 0 up */
};

static size_t fixed_partner(size_t cpu, size_t step)
{
    (void)step;
    return cpu < CPUS / 2 ? CPUS : cpu - CPUS / 2;
}

static size_t rotating_producer(size_t cpu, size_t step)
{
    return cpu < CPUS / 2 ? CPUS : (cpu + step) % (CPUS / 2);
}

static size_t any_other(size_t cpu, size_t step)
{
    return (cpu + 1 + step % (CPUS - 1)) % CPUS;
}

static const struct pattern patterns[] = {
    {"pairs", "32 producers, each with its own consumer", fixed_partner, CPUS / 2},
    {"pools", "32 producers feed 32 consumers in turn", rotating_producer, CPUS / 2},
    {"all-to-all", "64 threads each free the blocks of all others", any_other, CPUS},
    {"apart", "64 threads swell and shrink tables of their own", NULL, CPUS},
};

static struct parcel parcels[2][CPUS]; /* one set is filled while the other is freed */
static pthread_barrier_t step_done;
static struct mix mix;
static size_t steps = STEPS;

enum { TABLE_BLOCKS = 6000, STEPS_PER_SWELL = 20 };

/* Frees a random half of the table, and fills it again with the same sizes. Says how many calls
 * that was. */
static size_t swell(void **table, struct random *random)
{
    size_t calls = 0;
    for (size_t i = 0; i < TABLE_BLOCKS; i++) {
        if (!table[i] || random_below(random, 2)) continue;
        weir_free(table[i]);
        table[i] = NULL;
        calls++;
    }
    for (size_t i = 0; i < TABLE_BLOCKS; i++) {
        if (table[i]) continue;
        size_t size = mix.sizes[i % MIX_ENTRIES];
        table[i] = block_touch(weir_malloc(size), size);
        calls++;
    }
    return calls;
}

static void take_steps(size_t cpu, void *context)
{
    const struct pattern *pattern = context;
    struct random random = random_seeded(cpu);
    uint64_t calls[PHASES] = {0};
    own_cpu = (unsigned)cpu;
    void **table = table_create(TABLE_BLOCKS, sizeof *table);
    for (size_t step = 0; step < steps; step++) {
        struct parcel *set = parcels[step % 2];
        phase = step < steps * WARM_UP_STEPS / STEPS ? WARM_UP : STEADY;
        if (!pattern->source) {
            if (step % STEPS_PER_SWELL != 0) continue;
            calls[phase] += swell(table, &random);
            pthread_barrier_wait(&step_done);
            continue;
        }
        for (size_t i = 0; cpu < pattern->producers && i < PARCEL_BLOCKS; i++, calls[phase]++) {
            size_t size = mix_draw(&mix, &random);
            set[cpu].blocks[i] = block_touch(weir_malloc(size), size);
        }
        pthread_barrier_wait(&step_done);
        size_t source = pattern->source(cpu, step);
        for (size_t i = 0; source < CPUS && i < PARCEL_BLOCKS; i++, calls[phase]++)
            weir_free(set[source].blocks[i]);
    }
    phase = UNCOUNTED;
    table_destroy(table, TABLE_BLOCKS, sizeof *table);
    ck_pr_add_64(&warm_up_operations, calls[WARM_UP]);
    ck_pr_add_64(&operations, calls[STEADY]);
    pthread_barrier_wait(&step_done); /* no exit hands its cache to a thread that still counts */
}

int main(int argc, char **argv)
{
    bool describe = argc == 2 && strcmp(argv[1], "--describe") == 0;
    double work = argc == 3 ? strtod(argv[2], NULL) : 0;
    for (const struct pattern *pattern = patterns; pattern < patterns + COUNT_OF(patterns);
         pattern++) {
        if (describe) printf("contention/%s\t%s\n", pattern->name, pattern->summary);
        if (!(work > 0 && work <= 1000) || strcmp(argv[1], pattern->name) != 0) continue;
        steps = max_size(30, (size_t)(STEPS * work));
        wr_seam.now_ms = still_clock;
        wr_seam.cpu = simulated_cpu;
        wr_seam.before_atomic = count_write;
        mix_logarithmic(&mix, 16, 512);
        pthread_barrier_init(&step_done, NULL, CPUS);
        team_join(team_start(CPUS, take_steps, (void *)pattern));
        print_counts();
        return 0;
    }
    if (!describe) fail("usage: contention --describe | PATTERN WORK_FACTOR");
    return 0;
}
