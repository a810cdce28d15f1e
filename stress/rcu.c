/* Workers look up, replace and delete the entries of one cds_lfht, and retire what they remove. In
 * half of the rounds a limit makes allocations reclaim pending blocks, inside sections and outside.
 *
 * ThreadSanitizer cannot see into liburcu. Only its grace periods are annotated: the end of each
 * section happens before the return of a later synchronize_rcu(). */
#include "page/account.h"
#include "rcu/registry.h"
#include "stress.h"

#include <errno.h>
#include <urcu/urcu-memb.h>

#include <urcu/rculfhash.h>
#include <weir/rcu.h>

#if WEIR_TSAN
#include <sanitizer/tsan_interface.h>
static char grace_period;
#define SECTION_ENDS() __tsan_release(&grace_period)
#define GRACE_PERIOD_ENDED() __tsan_acquire(&grace_period)
#else
#define SECTION_ENDS() ((void)0)
#define GRACE_PERIOD_ENDED() ((void)0)
#endif

enum { KEYS = 256, BUCKETS = 64, STEPS_PER_SECTION = 8, MAX_VALUE_BYTES = 32 << 10 };

/* Above what is held when the round begins: enough for the table, and little for pending blocks. */
#define HEADROOM (3 * MIB)

struct entry {
    struct cds_lfht_node node;
    size_t key;
    /* Stored last, with a release that pairs with the acquire in value_of(). The table's own
     * publication is as strong, but happens inside liburcu. */
    _Atomic stamped value;
};

static void synchronize(void)
{
    urcu_memb_synchronize_rcu();
    GRACE_PERIOD_ENDED();
}

static void end_section(void)
{
    SECTION_ENDS();
    urcu_memb_read_unlock();
}

static struct entry *entry_of(struct cds_lfht_node *node)
{
    return node ? caa_container_of(node, struct entry, node) : NULL;
}

static stamped value_of(struct entry *entry)
{
    return atomic_load_explicit(&entry->value, memory_order_acquire);
}

static int has_key(struct cds_lfht_node *node, const void *key)
{
    struct entry *entry = entry_of(node);
    return value_of(entry) && entry->key == *(const size_t *)key;
}

/* NULL at the limit. */
static struct entry *new_entry(struct worker *worker)
{
    size_t size = random_size_between(worker, 16, MAX_VALUE_BYTES);
    struct entry *entry = weir_malloc(sizeof *entry);
    void *value = entry ? weir_malloc(size) : NULL;
    if (!value) {
        if (weir_get_limit() == 0) stress_fail("an allocation failed without a limit");
        weir_free(entry);
        return NULL;
    }
    entry->key = random_below(worker, KEYS);
    atomic_store_explicit(&entry->value, block_stamp(worker, value, size), memory_order_release);
    return entry;
}

/* What a section has seen, which must be unchanged at its end, and what it could not retire. */
struct section {
    struct entry *entries[STEPS_PER_SECTION];
    stamped values[STEPS_PER_SECTION];
    size_t seen;
    void *refused[2 * STEPS_PER_SECTION];
    size_t refusals;
};

static void see(struct section *section, struct entry *entry)
{
    section->entries[section->seen] = entry;
    section->values[section->seen++] = value_of(entry);
}

static void retire(struct section *section, void *block)
{
    if (weir_rcu_retire(block) == 0) return;
    if (errno != ENOMEM || weir_get_limit() == 0) stress_fail("cannot retire: errno %d", errno);
    section->refused[section->refusals++] = block;
}

static void retire_entry(struct section *section, struct entry *entry)
{
    retire(section, block_address(value_of(entry)));
    retire(section, entry);
}

static void put(struct section *section, struct cds_lfht *table, struct entry *entry)
{
    if (!entry) return;
    struct entry *old =
        entry_of(cds_lfht_add_replace(table, entry->key, has_key, &entry->key, &entry->node));
    if (!old) return;
    see(section, old);
    retire_entry(section, old);
}

static void look_up(struct section *section, struct cds_lfht *table, size_t key, bool deleting)
{
    struct cds_lfht_iter iter;
    cds_lfht_lookup(table, key, has_key, &key, &iter);
    struct entry *entry = entry_of(cds_lfht_iter_get_node(&iter));
    if (!entry) return;
    see(section, entry);
    if (deleting && cds_lfht_del(table, &entry->node) == 0) retire_entry(section, entry);
}

static void run_section(struct worker *worker, struct cds_lfht *table)
{
    struct section section = {0};
    struct entry *prepared = new_entry(worker);
    urcu_memb_read_lock();
    put(&section, table, prepared);
    for (int step = 1; step < STEPS_PER_SECTION; step++) {
        size_t choice = random_below(worker, 8);
        if (choice == 0)
            put(&section, table, new_entry(worker));
        else
            look_up(&section, table, random_below(worker, KEYS), choice == 1);
    }
    /* Now and then, give a wrong free the time to happen. */
    if (random_below(worker, 256) == 0) sched_yield();
    for (size_t i = 0; i < section.seen; i++) {
        if (value_of(section.entries[i]) != section.values[i])
            stress_fail("an entry was reused under its reader");
        block_verify(section.values[i]);
    }
    end_section();

    if (section.refusals > 0) synchronize();
    while (section.refusals > 0) weir_free(section.refused[--section.refusals]);
    worker->operations += STEPS_PER_SECTION;
}

static void work(struct worker *worker)
{
    urcu_memb_register_thread();
    while (stress_continues(worker)) {
        run_section(worker, worker->shared);
        if (random_below(worker, 2048) == 0 && weir_rcu_barrier() != 0)
            stress_fail("the barrier failed: errno %d", errno);
    }
    urcu_memb_unregister_thread();
}

static void destroy_table(struct cds_lfht *table)
{
    urcu_memb_register_thread();
    for (size_t key = 0; key < KEYS; key++) {
        struct section section = {0};
        urcu_memb_read_lock();
        look_up(&section, table, key, true);
        end_section();
    }
    urcu_memb_unregister_thread();
    if (cds_lfht_destroy(table, NULL) != 0) stress_fail("the table holds a key twice");
}

/* Each queue stays for the next thread, with one batch. The oldest queue is static. */
static size_t count_kept_blocks(void)
{
    size_t blocks = 0;
    for (struct retired_queue *queue = wr_rcu_first_queue(); queue; queue = queue->next)
        blocks += (queue->next != NULL) + !wr_rcu_batch_is_reserved(queue->first);
    return blocks;
}

static void run(struct round *round)
{
    static struct rcu_flavor_struct flavor;
    if (!flavor.read_lock) {
        flavor = urcu_memb_flavor;
        flavor.update_synchronize_rcu = synchronize;
    }
    struct cds_lfht *table = cds_lfht_new_flavor(BUCKETS, BUCKETS, BUCKETS, 0, &flavor, NULL);
    if (!table || weir_rcu_init(&flavor) != 0) stress_fail("cannot start: errno %d", errno);

    size_t limit = weir_get_limit();
    if (round->seed & 2) {
        weir_trim();
        weir_set_limit(account_held() + HEADROOM);
    }
    stress_run_workers(round, round->threads, work, table);
    weir_set_limit(limit);

    destroy_table(table);
    uint64_t pending = 1;
    if (weir_rcu_barrier() != 0 || weir_stat("pending_bytes", &pending) != 0 || pending != 0)
        stress_fail("blocks are pending after the barrier");
    stress_kept_blocks = count_kept_blocks();
}

SCENARIO("rcu", "readers and writers share a cds_lfht, with deferred free", run);
