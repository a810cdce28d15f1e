#include "table.h"

#include <stdatomic.h>
#include <string.h>
#include <sys/random.h>
#include <urcu/urcu-memb.h>

#include <urcu/rculfhash.h>
#include <weir/rcu.h>

enum {
    /* The table has a fixed size, because cds_lfht aborts if it finds no memory to grow. */
    DEFAULT_BUCKETS = 1 << 18,
    LIMIT_BYTES_PER_BUCKET = 512,
    MAX_BUCKETS = 1 << 22,
    /* A step of eviction costs a walk of the table and a grace period, so it is a large one. */
    STRIPES = 16,
    STRIPE_BYTES = 1 << 20,
    /* Nothing that is retired can be freed during a read-side section, so a pass takes many. */
    ENTRIES_PER_SECTION = 256,
};

/* No rcu_head: weir keeps its own note of what is retired. */
struct entry {
    struct cds_lfht_node node;
    struct entry *next_victim;
    uint32_t key_length;
    uint32_t value_length;
    atomic_bool recently_used;
    char bytes[]; /* the key, then the value */
};

static struct cds_lfht *table;
static uint64_t hash_seed;

/* FNV-1a. A server that faces strangers needs a keyed hash such as SipHash. */
static uint64_t hash_of(struct text key)
{
    uint64_t hash = hash_seed;
    for (size_t i = 0; i < key.length; i++) hash = (hash ^ (uint8_t)key.data[i]) * 0x100000001b3;
    return hash ^ (hash >> 32);
}

static struct entry *entry_of(struct cds_lfht_node *node)
{
    return node ? caa_container_of(node, struct entry, node) : NULL;
}

static int has_key(struct cds_lfht_node *node, const void *wanted)
{
    const struct text *key = wanted;
    const struct entry *entry = entry_of(node);
    return entry->key_length == key->length && memcmp(entry->bytes, key->data, key->length) == 0;
}

static struct entry *look_up(struct text key)
{
    struct cds_lfht_iter iter;
    cds_lfht_lookup(table, hash_of(key), has_key, &key, &iter);
    return entry_of(cds_lfht_iter_get_node(&iter));
}

/* Frees an entry that has left the table, once no reader can hold it. */
static void retire(struct entry *entry)
{
    if (weir_rcu_retire(entry) == 0) return;
    /* No memory even to note the pointer. Outside a section we can do the waiting ourselves. */
    urcu_memb_synchronize_rcu();
    weir_free(entry);
}

/* Returns how many bytes they had. */
static size_t retire_all(struct entry *victims)
{
    size_t bytes = 0;
    while (victims) {
        struct entry *victim = victims;
        victims = victim->next_victim;
        bytes += sizeof *victim + victim->key_length + victim->value_length;
        retire(victim);
    }
    return bytes;
}

bool table_find(struct text key, struct text *value)
{
    struct entry *entry = look_up(key);
    if (!entry) return false;
    /* Test first, so that readers of a popular entry do not fight over its cache line. */
    if (!atomic_load_explicit(&entry->recently_used, memory_order_relaxed))
        atomic_store_explicit(&entry->recently_used, true, memory_order_relaxed);
    *value = (struct text){entry->bytes + entry->key_length, entry->value_length};
    return true;
}

bool table_set(struct text key, struct text value)
{
    /* Allocate before the section begins. At the limit this call evicts and then waits for a grace
     * period, which a reader cannot do. */
    struct entry *entry = weir_malloc(offsetof(struct entry, bytes) + key.length + value.length);
    if (!entry) return false;
    cds_lfht_node_init(&entry->node);
    entry->key_length = (uint32_t)key.length;
    entry->value_length = (uint32_t)value.length;
    atomic_init(&entry->recently_used, false);
    memcpy(entry->bytes, key.data, key.length);
    memcpy(entry->bytes + key.length, value.data, value.length);

    urcu_memb_read_lock();
    struct cds_lfht_node *old =
        cds_lfht_add_replace(table, hash_of(key), has_key, &key, &entry->node);
    urcu_memb_read_unlock();
    if (old) retire(entry_of(old));
    return true;
}

bool table_delete(struct text key)
{
    urcu_memb_read_lock();
    /* Of the threads that race to remove an entry, one succeeds and retires it. The others look
     * again, since it may have been replaced. */
    struct entry *entry = look_up(key);
    while (entry && cds_lfht_del(table, &entry->node) != 0) entry = look_up(key);
    urcu_memb_read_unlock();
    if (!entry) return false;
    retire(entry);
    return true;
}

size_t table_count(void)
{
    long estimate = 0;
    unsigned long count = 0;
    urcu_memb_read_lock();
    cds_lfht_count_nodes(table, &estimate, &count, &estimate);
    urcu_memb_read_unlock();
    return count;
}

/* ---- Defragmentation ----
 * To readers a move is a write of the same value: the copy takes the entry's place, and the entry
 * is retired. */

struct pass {
    size_t moved;
    bool is_under_way;
    uint64_t next_hash; /* of the entry that it has come to */
};

static struct text key_of(const struct entry *entry)
{
    return (struct text){entry->bytes, entry->key_length};
}

static int has_any_key(struct cds_lfht_node *node, const void *wanted)
{
    (void)node;
    (void)wanted;
    return true;
}

/* True if the entry has left the table, and is the caller's to retire. */
static bool move_entry(struct cds_lfht_iter *iter)
{
    struct entry *copy = weir_defrag_copy(entry_of(cds_lfht_iter_get_node(iter)));
    if (!copy) return false;
    cds_lfht_node_init(&copy->node);
    struct text key = key_of(copy);
    if (cds_lfht_replace(table, iter, hash_of(key), has_key, &key, &copy->node) == 0) return true;
    /* A client has replaced or deleted the entry meanwhile, and no reader has seen the copy. */
    weir_free(copy);
    return false;
}

/* If the entry that the pass has come to is deleted between two sections, the pass ends early. */
static void continue_pass(struct pass *pass)
{
    struct entry *victims = NULL, *entry = NULL;
    struct cds_lfht_iter iter;
    urcu_memb_read_lock();
    if (pass->is_under_way)
        cds_lfht_lookup(table, pass->next_hash, has_any_key, NULL, &iter);
    else
        cds_lfht_first(table, &iter);
    for (size_t seen = 0; (entry = entry_of(cds_lfht_iter_get_node(&iter))); seen++) {
        if (seen >= ENTRIES_PER_SECTION && hash_of(key_of(entry)) != pass->next_hash) break;
        if (move_entry(&iter)) {
            entry->next_victim = victims;
            victims = entry;
            pass->moved++;
        }
        cds_lfht_next(table, &iter);
    }
    pass->is_under_way = entry != NULL;
    if (entry) pass->next_hash = hash_of(key_of(entry));
    urcu_memb_read_unlock();
    retire_all(victims);
}

size_t table_defragment(void)
{
    struct pass pass = {0};
    do {
        continue_pass(&pass);
    } while (pass.is_under_way);
    return pass.moved;
}

/* ---- Eviction ----
 * A clock that spares what was read since its last visit. Its hand moves over stripes of addresses,
 * not over keys: scattered victims would leave holes that fit only their own size, while neighbours
 * leave whole pages, which fit any. */

static atomic_uint clock_hand;

/* Returns how many bytes it retired. */
static size_t evict_stripe(unsigned stripe, bool spare_used)
{
    struct entry *victims = NULL;
    struct cds_lfht_iter iter;
    urcu_memb_read_lock();
    for (cds_lfht_first(table, &iter); cds_lfht_iter_get_node(&iter); cds_lfht_next(table, &iter)) {
        struct entry *entry = entry_of(cds_lfht_iter_get_node(&iter));
        if ((uintptr_t)entry / STRIPE_BYTES % STRIPES != stripe) continue;
        if (atomic_exchange(&entry->recently_used, false) && spare_used) continue;
        if (cds_lfht_del(table, &entry->node) != 0) continue;
        entry->next_victim = victims;
        victims = entry;
    }
    urcu_memb_read_unlock();
    return retire_all(victims);
}

/* weir runs this in one thread at a time when an allocation is about to fail, and again for as long
 * as it asks for a retry. Retiring is enough: the retry waits for the grace period. */
static weir_oom_action evict(size_t size, size_t alignment, void *context)
{
    (void)alignment;
    (void)context;
    size_t limit = weir_get_limit();
    if (limit != 0 && size > limit) return WEIR_OOM_GIVE_UP;

    /* Readers could mark entries as fast as the hand clears them, so the third lap spares none. */
    size_t evicted = 0;
    for (int step = 0; step < 3 * STRIPES && evicted < size; step++)
        evicted += evict_stripe(clock_hand++ % STRIPES, step < 2 * STRIPES);
    return evicted > 0 ? WEIR_OOM_RETRY : WEIR_OOM_GIVE_UP;
}

bool table_init(void)
{
    if (getrandom(&hash_seed, sizeof hash_seed, 0) < 0) return false;
    if (weir_rcu_init(&urcu_memb_flavor) != 0) return false;

    size_t limit = weir_get_limit();
    size_t buckets = limit ? 1 : DEFAULT_BUCKETS;
    while (buckets * 2 <= limit / LIMIT_BYTES_PER_BUCKET && buckets < MAX_BUCKETS) buckets *= 2;
    table = cds_lfht_new_flavor(buckets, buckets, buckets, 0, &urcu_memb_flavor, NULL);
    if (!table) return false;

    weir_set_oom_handler((weir_oom_handler){.function = evict});
    return true;
}
